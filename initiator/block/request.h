/*
 * One call of the program's, from its start to its completion. It takes one command at a time:
 * plan.c works out the next, queue.c sends or holds it, and outcome.c judges what came back.
 */
#pragma once

#include "block/lun.h"
#include "block/size_limit.h"
#include "block/zeroing.h"
#include "net/call.h"
#include "scsi/cdb.h"
#include "session/task.h"

enum request_kind {
    REQUEST_READ,
    REQUEST_WRITE,
    REQUEST_ZERO,
    REQUEST_DISCARD,
    REQUEST_FLUSH,
    REQUEST_EXTENTS,
    REQUEST_RAW,
    REQUEST_CHECK, /* a read of block/'s own */
};

enum step {
    STEP_READ,
    STEP_READ_PART, /* one block, into the scratch buffer */
    STEP_WRITE,
    STEP_WRITE_SAME,
    STEP_UNMAP,
    STEP_COMPARE_WRITE,
    STEP_SYNC,
    STEP_LBA_STATUS,
    STEP_RAW,
};

enum {
    ZEROES_SIZE = MIB,
    LBA_STATUS_SIZE = 4 * KIB,
};

/* In a set of paths to flush. */
#define ANY_PATH (UINT32_C(1) << 31)

/* For a request of block/'s own that works out its commands itself. */
struct request_script {
    bool (*plan)(struct request *request);    /* as plan_next() */
    void (*advance)(struct request *request); /* as plan_advance(), for all but a flush */
    /* True when it goes on in spite of this CHECK CONDITION. */
    bool (*excuses)(struct request *request, const struct sense *sense);
};

struct request {
    struct lun *lun;
    enum request_kind kind;
    uint32_t flags;
    uint64_t offset, length;
    union {
        uint8_t *buffer;
        struct hf_extent *extents;
        struct hf_scsi_command *raw;
    };
    struct scatter scatter; /* in place of `buffer`, if it has pieces: each is whole blocks */
    size_t *extent_count;
    hf_done_fn *done;
    void *user;
    uint64_t started_at;
    bool internal; /* not the program's, so not counted */
    const struct request_script *script;
    uint64_t delay;        /* before its first command */
    uint64_t expires_at;   /* its next command is not sent later than this */
    uint32_t fencings;     /* the LUN's, when it began */
    uint32_t guards_ended; /* the LUN's, when its command was sent */

    /* Progress. */
    uint64_t position; /* bytes dealt with */
    enum step step;
    uint64_t step_offset; /* of the first block of a read or a write of any kind */
    uint32_t step_length; /* how many bytes this command deals with */
    uint32_t feature;     /* the enum feature that this command relies on, if any */
    bool patched;         /* the scratch buffer holds a modified block, to be written back */
    uint32_t sync_paths;  /* still to be flushed */
    uint32_t outages;     /* the cache's, when it began */
    uint64_t flush_from, flush_to;
    struct limit_trial limit_trial;
    struct zeroing zeroing;

    /* Trouble with this command. */
    struct nexus *nexus;
    uint64_t sent_at;
    uint32_t attempts;
    uint64_t waiting_since;  /* NEVER, or since it has been of no use to send it */
    uint64_t stumbled_since; /* NEVER, or since the target has been asking for it again */
    uint32_t failed_paths, avoided_paths; /* see choice.h */
    struct nexus *failed_flush;           /* where a flush failed, and is being asked for again */
    enum hf_status failure;               /* with `reason`, when it fails without a command */
    const char *reason;

    /* For stop.c. */
    struct stoppable stoppable;
    enum hf_status stopped; /* HF_OK, or why it is to end */
    bool is_sent, is_finishing;
    uint64_t stop_at;
    struct list timed_link;

    /* For overlap.c. */
    bool modifies, partial;
    bool exclusive; /* no other write to its blocks may be under way beside it */
    uint64_t first_byte, end_byte, sequence;
    uint32_t blockers;
    struct list writer_link, exclusive_link;

    struct list link;

    /* These outlive a request, in the pool. */
    uint8_t *scratch;
    uint32_t scratch_size;
    uint8_t unmap_list[UNMAP_LIST_SIZE];
    struct task task;
};

/* The request's data at `position`, and to the end of that block at least. */
static inline uint8_t *request_bytes(const struct request *request, uint64_t position)
{
    struct scatter scatter = request->scatter;
    return scatter.pieces ? scatter_at(&scatter, position).iov_base : request->buffer + position;
}

static inline void request_copy(const struct request *request, uint64_t position, uint8_t *to,
                                size_t length)
{
    if (request->scatter.pieces)
        scatter_gather(request->scatter, position, to, length);
    else
        memcpy(to, request->buffer + position, length);
}

/* Returns NULL when memory runs out. */
struct request *request_new(struct lun *lun, enum request_kind kind, uint32_t scratch_size,
                            hf_done_fn *done, void *user);
void request_start(struct request *request);
/* The same, for a flush that has waited for the guards' check. */
void request_begin(struct request *request);
/* Holds it until the guarded blocks have next been checked. */
void request_await_check(struct request *request);
/* The node was fenced while it was outstanding. */
bool request_is_cut_off(const struct request *request);
/* Calls the program back, so never from within one of its calls. */
void request_finish(struct request *request, const struct hf_error *error);
/* Finishes it from the loop: with "... failed: `reason`", unless `status` is HF_OK. */
void request_finish_later(struct request *request, enum hf_status status, const char *reason);
/* Finishes those that were left for later. */
void requests_finish(struct lun *lun);

enum {
    REQUEST_TEXT_SIZE = 96
};

/* As in "LUN 1: write of 4096 bytes at 0". Returns `text`. */
char *request_describe(const struct request *request, char text[REQUEST_TEXT_SIZE]);

/* pool.c keeps requests that are done, so that the data path need not allocate. */
struct request *pool_take_request(struct lun_pool *pool);
void pool_put_request(struct lun_pool *pool, struct request *request);
