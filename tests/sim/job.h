/* One SCSI command, from its submission to the end of the run, as each party knows it. */
#pragma once

#include "session/task.h"

enum {
    MAX_TRANSFER = 4096,
    MAX_NUMBERED = 64, /* Data-In PDUs or R2Ts for one command: a set fits in 64 bits */
    LUN_COUNT = 2,
    /* A command has a region of the disk to itself, so the model knows every byte. */
    REGION_COUNT = 16,
    CDB_JOB_NUMBER = 2,
    SENSE_SIZE = 18,
};

enum {
    SCSI_GOOD = 0x00,
    SCSI_CHECK_CONDITION = 0x02,
    SCSI_BUSY = 0x08,
};

/* Sense key, code and qualifier. */
enum {
    SENSE_MEDIUM_ERROR = 0x031100,
    SENSE_CAPACITY_CHANGED = 0x062a09,
    SENSE_CRC_ERROR = 0x0b4705,
    SENSE_SNACK_REJECTED = 0x0b1113,
};

struct answer {
    uint8_t status;
    uint32_t sense;
    uint32_t length; /* what the device has to transfer: it may be more or less than was asked */
};

/* Data-Out that the initiator owes. */
struct debt {
    uint32_t ttt, offset, length;
    uint32_t paid, data_sn;
    bool open;
    bool optional; /* a repeated R2T under a new tag */
};

/* What has passed the initiator's edge for a command. */
struct job_record {
    struct channel *channel; /* its allegiance; NULL until it is sent */
    uint32_t itt, cmd_sn;
    bool abandoned; /* an abort or a refused SNACK: holes need no filling */

    uint64_t numbers;            /* the DataSNs or R2TSNs that arrived intact */
    uint64_t a_bits;             /* those that asked for a DataACK */
    uint32_t tags[MAX_NUMBERED]; /* their TTTs */
    uint32_t acknowledged;       /* by DataACK or ExpDataSN */
    uint64_t data_ack_due;       /* 0 when none is owed */
    uint32_t snack_tag;
    bool resegmented;

    bool has_status, status_acknowledged;
    uint32_t status_tag;
    uint32_t bytes_promised; /* by a good status */
    uint8_t arrived[MAX_TRANSFER];

    struct debt unsolicited;
    struct debt debts[2 * MAX_NUMBERED];
    uint32_t debt_count;
};

enum job_state {
    JOB_OUTSTANDING,
    JOB_IN_DOUBT,
    JOB_OVER, /* it must have no further effect */
};

struct job {
    struct sim *sim;
    uint32_t number;
    enum hf_direction direction;
    uint32_t region, length;
    uint8_t lun[LUN_SIZE];
    uint8_t cdb[CDB_SIZE];
    uint8_t bytes[MAX_TRANSFER]; /* what it writes, or must read */

    enum job_state state;
    struct task result; /* as it was done; `data` is gone */
    uint64_t done_at;

    /* The target's side. */
    struct answer answer;
    uint32_t executions;
    bool refused; /* every copy of it gets a Reject */
    uint32_t losses;

    struct job_record record;
};

static inline uint32_t job_transfer_length(const struct job *job)
{
    return MIN(job->answer.length, job->length);
}
