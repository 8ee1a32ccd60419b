/* The inside of a service, and its life from the login to the logout. */
#pragma once

#include "net/loop.h"
#include "os/unix_socket.h"
#include "service/control_server.h"
#include "service/restart.h"

#define FORCED_LOGOUT_LIMIT (3 * SECOND)

enum {
    RECENT_EVENTS = 8
};

enum service_kind {
    SERVICE_PRIVATE,
    SERVICE_FOREGROUND,
    SERVICE_BACKGROUND,
};

/* Only ever moves forward. */
enum service_phase {
    SERVICE_LOGGING_IN,
    SERVICE_SERVING,
    SERVICE_LOGGING_OUT,
};

struct running_module {
    const struct service_module *hooks;
    void *state;
    bool begun, started; /* before_login was reached; after_login succeeded */
};

struct recent_event {
    time_t time;
    enum hf_level level;
    char message[400];
};

/* An asynchronous call on the target. It lives here because the wait for it may end first. */
struct completion {
    bool done;
    struct hf_error error;
};

struct service {
    enum service_kind kind;
    enum service_phase phase;
    const struct destination *destination;
    bool on_demand;
    uint64_t began;

    struct hf_context *context;
    struct hf_target *target;
    struct isid_store *isids;
    struct completion login, logout;
    struct running_module *modules;
    size_t module_count;

    struct log *log;
    char *log_name;
    struct recent_event recent[RECENT_EVENTS];
    uint64_t recent_count;
    struct hf_error logout_warning; /* the last one, for the command that asked */

    struct control *control;
    struct nbd_server *nbd;
    struct socket_file nbd_file;
    int nbd_listener; /* until the server takes it */
    struct watch signals;

    struct restart restart;
    bool forced;
    uint64_t logout_limit;
    struct request *logout_requests[CONTROL_MAX_CLIENTS];
    size_t logout_request_count;
};

extern const struct service_module *const service_modules[]; /* ends with NULL */

/*
 * Logs in, and serves unless private. The caller holds the lock until after service_end(), and
 * `destination` must last as long.
 */
enum hf_status service_start(const struct destination *destination, enum service_kind kind,
                             bool on_demand, struct service **service, struct hf_error *error);
/* Returns when a signal or a request has asked for the logout or for a restart. */
void service_serve(struct service *service);
/*
 * Logs out and frees the service. Fails when written data may not have been flushed, unless a
 * logout request has taken that news.
 */
enum hf_status service_end(struct service *service, struct hf_error *error);

enum service_phase service_phase(const struct service *service);
void service_log_event(struct service *service, const struct hf_event *event);
/* Asks for the logout, which then gets at most `limit`. Asking again can only hasten it. */
void service_stop(struct service *service, bool forced, uint64_t limit);

/* endpoints.c: what a lasting service has and a private one lacks. */
enum hf_status endpoints_open(struct service *service, struct hf_error *error);
enum hf_status endpoints_serve_nbd(struct service *service, struct hf_error *error);
void endpoints_close(struct service *service);

/* status_report.c. Both return NULL when memory runs out. */
json_t *status_json(struct service *service);
json_t *luns_json(struct service *service);
