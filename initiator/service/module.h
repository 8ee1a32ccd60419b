/*
 * The process behind one login. A lasting service has the NBD server and the control socket. A
 * private one lives inside a short-lived command and has neither, but the same lock, ISIDs, modules
 * and requests.
 */
#pragma once

#include <jansson.h>

#include <holdfast/holdfast.h>

#include "config/destination.h"

struct service;

/*
 * A feature that lives in the service; module_table.c lists them. Every member may be 0. The hooks
 * marked "may wait" run outside the event loop's callbacks, so they may use blocking hf_ calls.
 */
struct service_module {
    size_t state_size; /* zeroed memory for service_state() */
    bool lasting_only; /* left out of private logins */

    /* The lock is held and the target exists, but nothing was sent. A failure ends the service. */
    enum hf_status (*before_login)(struct service *service, struct hf_error *error);
    /* The LUNs and the NBD server exist; nobody was told yet. May wait. A failure ends it too. */
    enum hf_status (*after_login)(struct service *service, struct hf_error *error);
    /* Every event is logged already. */
    void (*on_event)(struct service *service, const struct hf_event *event);

    /* Add fields to the JSON of `holdfast status`. Called before the login completes, too. */
    void (*add_status)(struct service *service, json_t *status);
    void (*add_lun_status)(struct service *service, struct hf_lun *lun, json_t *status);

    /* A failure refuses a restart that can be refused. */
    enum hf_status (*may_restart)(struct service *service, struct hf_error *error);
    /* For a restart: while paused, the module starts no I/O on a LUN. */
    void (*pause_io)(struct service *service, bool paused);
    /* The flush before a restart has failed. The module's users are to hear of it at their next. */
    void (*flush_failed)(struct service *service, struct hf_lun *lun);
    /* The work that a restart has to wait for, in words; or NULL. */
    const char *(*unfinished)(struct service *service);
    /* Adds what the successor is to find with service_inherited(). False without memory. */
    bool (*hand_over)(struct service *service, json_t *state);

    /* A failure refuses a logout that is not forced. */
    enum hf_status (*may_logout)(struct service *service, struct hf_error *error);
    /* How many of the NBD server's clients are the module's own. Any other refuses a logout. */
    uint32_t (*own_clients)(struct service *service);
    /* NBD is still served. May wait, for a bounded time. Only after after_login succeeded. */
    void (*before_logout)(struct service *service, bool forced);
    /* The target is freed by now. Runs whenever before_login was reached, even if it failed. */
    void (*release)(struct service *service);
};

void *service_state(struct service *service, const struct service_module *module);

struct hf_context *service_context(const struct service *service);
/* Says why an *_async call has just refused to begin. */
enum hf_status service_refusal(const struct service *service, struct hf_error *error);
struct hf_target *service_target(const struct service *service);
/* Its `id` is the stem for a module's own files in the state and runtime folders. */
const struct destination *service_destination(const struct service *service);
/* Both NULL in a private login; the server also until the login has completed. */
struct nbd_server *service_nbd(const struct service *service);
const char *service_nbd_socket(const struct service *service);

/* Whether it is ending in order to restart, and its NBD sockets are to stay open. */
bool service_hands_over(const struct service *service);

/* Never blocks. */
void service_log(struct service *service, enum hf_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
