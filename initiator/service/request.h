/* A control request as its handler sees it, whether it came by socket or from this process. */
#pragma once

#include "service/module.h"

struct request {
    struct service *service;
    json_t *arguments; /* always an object; untrusted */

    /* Set by whoever carries the request. Borrows `result`. */
    void (*answer)(struct request *request, json_t *result, const struct hf_error *error);
};

/*
 * request_table.c lists these. A handler runs in a callback of the event loop, so it must not
 * block. It answers exactly once, at once or later; the request lasts until then, even if the
 * client leaves. What waits on the target is cancelled when the service ends, and must answer then;
 * what waits on anything else must answer by its module's `release`.
 */
struct request_type {
    const char *name;
    void (*handle)(struct request *request);
    bool any_state; /* also served while logging in and out */
};

/* Takes the reference to `result`, an object. NULL, as from a failed json_pack(), is an error. */
void request_reply(struct request *request, json_t *result);
void request_fail(struct request *request, const struct hf_error *error);
void request_refuse(struct request *request, enum hf_status status, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* An hf_done_fn whose `user` is the request: answers with {} or with the error. */
void request_done(void *request, const struct hf_error *error);
/* Takes what an *_async call returned, and answers the request if the call refused it. */
void request_started(struct request *request, enum hf_status status);

/* The LUN that the integer argument "lun" names. On NULL, the request has been answered. */
struct hf_lun *request_lun(struct request *request);

/* NULL, with the error set, when there is no such request. */
const struct request_type *request_type_find(const char *name, struct hf_error *error);
