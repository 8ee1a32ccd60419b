/* What a caller asks of a session. It owns the memory, and leaves it alone until `done`. */
#pragma once

#include <holdfast/lun.h>

#include "base/error.h"
#include "base/list.h"
#include "base/scatter.h"
#include "wire/pdu.h"

enum {
    MAX_SENSE_LENGTH = 252
};

enum task_outcome {
    /* The target answered. With HF_DATA_IN, the first `transferred` bytes all arrived intact. */
    TASK_ANSWERED,
    /* It never reached the target, or the target refused it unseen. It had no effect. */
    TASK_NOT_RUN,
    /* It is proven dead. It may have taken effect, in part or whole, but can have no more. */
    TASK_ABORTED,
    /* Like TASK_ABORTED, after it made no progress for its timeout. */
    TASK_TIMED_OUT,
    /* The target will not take it as it is, so sending it again is of no use. No effect. */
    TASK_REJECTED,
    /* The session ended under it. It may still take effect, even after the next login. */
    TASK_IN_DOUBT,
};

struct task {
    uint8_t lun[LUN_SIZE];
    uint8_t cdb[CDB_SIZE];
    enum hf_direction direction;
    uint8_t *data;
    struct scatter *scatter; /* in place of `data`, when set: its bytes from `scatter_offset` on */
    uint64_t scatter_offset;
    uint32_t length;
    uint64_t timeout; /* 0 for the session's command_timeout */
    /* If ABORT TASK fails, reset the LUN, which its other hosts feel, before a new session. */
    bool reset_on_timeout;
    void (*done)(struct task *task);

    enum task_outcome outcome;
    /* Some of its data, immediate, unsolicited or solicited, may have left this host. */
    bool data_sent;
    /* With TASK_ANSWERED. A GOOD status with too few bytes is the caller's to judge. */
    uint8_t status;
    uint32_t transferred;
    uint32_t overflow;
    uint32_t sense_length;
    uint8_t sense[MAX_SENSE_LENGTH];

    struct list link; /* the session's, until `done` */
};

/* As many of these bytes of the task's buffer as lie together in memory. */
static inline struct iovec task_piece(const struct task *task, uint32_t offset, uint32_t length)
{
    if (!task->scatter)
        return (struct iovec){task->data + offset, length};
    struct iovec piece = scatter_at(task->scatter, task->scatter_offset + offset);
    piece.iov_len = MIN(piece.iov_len, length);
    return piece;
}

/* A task management function. The tasks it ends are done, as TASK_ABORTED, before it is. */
struct management {
    enum tmf_function function; /* any but ABORT TASK and TASK REASSIGN */
    uint8_t lun[LUN_SIZE];
    uint64_t timeout; /* for the answer, where that is to be longer than the recovery_timeout */
    void (*done)(struct management *management, const struct hf_error *error);

    struct list link;
};

/* A Text exchange. The answer is gathered over as many PDUs as it takes. */
struct text_exchange {
    const char *request; /* key=value pairs, each with its NUL; at most 512 bytes */
    size_t request_length;
    size_t answer_limit;
    /* `answer` is valid during the call, and has one more NUL after `length` bytes. */
    void (*done)(struct text_exchange *exchange, const char *answer, size_t length,
                 const struct hf_error *error);
};
