/* The inside of a target. */
#pragma once

#include "block/reservation.h"
#include "net/context.h"
#include "net/options.h"

enum {
    MAX_PATHS = 16
};

struct hf_target {
    struct hf_context *context;
    struct loop *loop;
    struct hf_options options;
    uint32_t path_count; /* fixed before the first LUN exists */
    struct target_reservations reservations;
};

/* False once a logout has begun: new requests are refused with HF_ERR_CANCELLED. */
bool target_is_open(const struct hf_target *target);
