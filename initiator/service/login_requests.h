/* The requests that the service itself answers. */
#pragma once

#include "service/request.h"

void handle_status(struct request *request);
void handle_logout(struct request *request);
void handle_join(struct request *request);
void handle_rescan(struct request *request);
void handle_reset(struct request *request);

struct reset_function {
    const char *name;  /* in the request and on the command line */
    const char *title; /* in RFC 7143 11.5.1 */
    enum hf_management function;
    bool needs_lun;
};

const struct reset_function *reset_function_find(const char *name);
