/* The operational keys of RFC 7143 section 13, and their values. */
#pragma once

#include <holdfast/target.h>

#include "base/error.h"

/* In an offer, a set of these; in a result, exactly one. */
enum digest {
    DIGEST_NONE = 1 << 0,
    DIGEST_CRC32C = 1 << 1,
};

/* An offer or a result. Booleans are 0 and 1, so that one table can describe every field. */
struct params {
    /* For each connection. */
    uint32_t header_digest;
    uint32_t data_digest;
    uint32_t max_recv_data_segment_length; /* what we declared */
    uint32_t max_send_data_segment_length; /* what the target declared */

    /* For the session, settled by its leading login. */
    uint32_t max_connections;
    uint32_t initial_r2t;
    uint32_t immediate_data;
    uint32_t max_burst_length;
    uint32_t first_burst_length;
    uint32_t default_time2wait;
    uint32_t default_time2retain;
    uint32_t max_outstanding_r2t;
    uint32_t data_pdu_in_order;
    uint32_t data_sequence_in_order;
    uint32_t error_recovery_level;
};

/* What Holdfast offers unless told otherwise. */
void params_default_offer(struct params *offer);
/* Lowers what the integrity rules of 13.14 and 13.19 forbid. This is what a login offers. */
struct params params_consistent(const struct params *offer);
/* Applies a user's "Key=Value". */
enum hf_status params_set(struct params *offer, const char *assignment, struct hf_error *error);
/*
 * Describes the key at `index`; false past the last. `granted` is NULL before a login. What is
 * granted for MaxRecvDataSegmentLength is the target's own declaration.
 */
bool params_describe(const struct params *offer, const struct params *granted, size_t index,
                     struct hf_key_info *info);
