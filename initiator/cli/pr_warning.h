/* What a person should hear about a reservation command that is going to succeed. */
#pragma once

#include "client/reservations.h"

struct pr_warning {
    char text[256]; /* empty when there is nothing to say */
};

/* Call it before the command, whose effect would hide the cause. */
struct pr_warning pr_warning_for(struct access *access, uint64_t lun,
                                 const struct hf_pr_request *request);
