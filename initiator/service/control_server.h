/* The server side of the control socket. */
#pragma once

#include "service/module.h"

enum {
    CONTROL_MAX_CLIENTS = 64,
    /* Fewer, so that requests stuck in an outage leave room for "status" and "logout". */
    CONTROL_MAX_WAITING = 48,
};

struct control;

enum hf_status control_open(struct service *service, const char *path, struct control **control,
                            struct hf_error *error);
/* How many requests have not been answered yet. */
uint32_t control_waiting(const struct control *control);
/* Every request must have been answered. */
void control_close(struct control *control);
