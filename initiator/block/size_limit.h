/*
 * How much one command may cover. A disk that refuses a size, whatever it has stated, is asked for
 * less; and once that works, the lesser size is its limit.
 */
#pragma once

#include "scsi/sense.h"

struct request;

enum limit_kind {
    LIMIT_TRANSFER,
    LIMIT_WRITE_SAME,
    LIMIT_DEALLOCATION, /* WRITE SAME with UNMAP */
    LIMIT_UNMAP,
    LIMIT_KIND_COUNT,
};

/* A lesser size that one request is trying. Starts zeroed. */
struct limit_trial {
    uint32_t bytes; /* 0 for none */
    enum limit_kind kind;
    uint32_t refused; /* the LUN's features: if one more is given up, that was the cause */
};

/* In bytes: whole blocks, and at least one. */
uint32_t size_limit(const struct request *request, enum limit_kind kind);
/* True when the size of the request's command may be why it failed. It is then planned smaller. */
bool size_limit_lower(struct request *request, const struct sense *sense);
/* The request's command succeeded. */
void size_limit_confirm(struct request *request);
