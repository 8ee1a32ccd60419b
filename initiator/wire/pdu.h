/* The layout of iSCSI PDUs (RFC 7143 section 11). */
#pragma once

#include <stdbool.h>

#include "base/bytes.h"

enum {
    BHS_SIZE = 48,
    DIGEST_SIZE = 4,
    LUN_SIZE = 8,
    ISID_SIZE = 6,
    CDB_SIZE = 16,
    /* MaxRecvDataSegmentLength during login, and wherever none was declared. */
    DEFAULT_SEGMENT_LENGTH = 8192,
};

#define RESERVED_TAG UINT32_C(0xffffffff)

enum opcode {
    OP_NOP_OUT = 0x00,
    OP_SCSI_COMMAND = 0x01,
    OP_TMF_REQUEST = 0x02,
    OP_LOGIN_REQUEST = 0x03,
    OP_TEXT_REQUEST = 0x04,
    OP_DATA_OUT = 0x05,
    OP_LOGOUT_REQUEST = 0x06,
    OP_SNACK = 0x10,
    OP_NOP_IN = 0x20,
    OP_SCSI_RESPONSE = 0x21,
    OP_TMF_RESPONSE = 0x22,
    OP_LOGIN_RESPONSE = 0x23,
    OP_TEXT_RESPONSE = 0x24,
    OP_DATA_IN = 0x25,
    OP_LOGOUT_RESPONSE = 0x26,
    OP_R2T = 0x31,
    OP_ASYNC_MESSAGE = 0x32,
    OP_REJECT = 0x3f,
};

enum {
    OPCODE_MASK = 0x3f,
    OPCODE_IMMEDIATE = 0x40,
};

/* Bits of byte 1. */
enum pdu_flag {
    FLAG_FINAL = 0x80,
    FLAG_TRANSIT = 0x80,     /* Login */
    FLAG_CONTINUE = 0x40,    /* Login, Text */
    FLAG_READ = 0x40,        /* SCSI Command */
    FLAG_WRITE = 0x20,       /* SCSI Command */
    FLAG_SIMPLE_TASK = 0x01, /* SCSI Command */
    FLAG_ACKNOWLEDGE = 0x40, /* Data-In */
    FLAG_OVERFLOW = 0x04,    /* Data-In, SCSI Response */
    FLAG_UNDERFLOW = 0x02,   /* Data-In, SCSI Response */
    FLAG_STATUS = 0x01,      /* Data-In */
};

/* Byte offsets in the Basic Header Segment. */
enum bhs_field {
    BHS_OPCODE = 0,
    BHS_FLAGS = 1,
    BHS_RESPONSE = 2, /* also a Reject's reason */
    BHS_STATUS = 3,
    BHS_AHS_LENGTH = 4,
    BHS_DATA_LENGTH = 5,
    BHS_LUN = 8,
    BHS_ITT = 16,
    BHS_TTT = 20,

    /* From the initiator. */
    BHS_EXPECTED_LENGTH = 20,
    BHS_REFERENCED_TAG = 20,
    BHS_CID = 20,
    BHS_CMD_SN = 24,
    BHS_EXP_STAT_SN = 28,
    BHS_CDB = 32,
    BHS_REF_CMD_SN = 32,
    BHS_BEG_RUN = 40,
    BHS_RUN_LENGTH = 44,

    /* From the target. */
    BHS_SNACK_TAG = 20,
    BHS_STAT_SN = 24,
    BHS_EXP_CMD_SN = 28,
    BHS_MAX_CMD_SN = 32,
    BHS_R2T_SN = 36,
    BHS_DESIRED_LENGTH = 44,
    BHS_RESIDUAL = 44,
    BHS_TIME2WAIT = 40,
    BHS_TIME2RETAIN = 42,
    BHS_ASYNC_EVENT = 36,
    BHS_ASYNC_PARAMETER1 = 38,
    BHS_ASYNC_PARAMETER2 = 40,
    BHS_ASYNC_PARAMETER3 = 42,

    /* Both ways. */
    BHS_DATA_SN = 36,
    BHS_EXP_DATA_SN = 36,
    BHS_BUFFER_OFFSET = 40,

    /* Login. */
    BHS_VERSION = 3, /* Version-min in a request, Version-active in a response */
    BHS_ISID = 8,
    BHS_TSIH = 14,
    BHS_STATUS_CLASS = 36,
};

enum snack_type {
    SNACK_DATA_OR_R2T = 0,
    SNACK_STATUS = 1,
    SNACK_DATA_ACK = 2,
    SNACK_R_DATA = 3,
};

enum tmf_function {
    TMF_ABORT_TASK = 1,
    TMF_ABORT_TASK_SET = 2,
    TMF_CLEAR_ACA = 3,
    TMF_CLEAR_TASK_SET = 4,
    TMF_LUN_RESET = 5,
    TMF_TARGET_WARM_RESET = 6,
    TMF_TARGET_COLD_RESET = 7,
    TMF_TASK_REASSIGN = 8,
};

enum tmf_response {
    TMF_COMPLETE = 0,
    TMF_NO_SUCH_TASK = 1,
    TMF_NO_SUCH_LUN = 2,
    TMF_STILL_ALLEGIANT = 3,
    TMF_NO_REASSIGNMENT = 4,
    TMF_NOT_SUPPORTED = 5,
    TMF_NOT_AUTHORISED = 6,
    TMF_REJECTED = 255,
};

enum logout_reason {
    LOGOUT_SESSION = 0,
    LOGOUT_CONNECTION = 1,
    LOGOUT_FOR_RECOVERY = 2,
};

enum logout_response {
    LOGOUT_DONE = 0,
    LOGOUT_NO_SUCH_CID = 1,
    LOGOUT_NO_RECOVERY = 2,
    LOGOUT_CLEANUP_FAILED = 3,
};

enum async_event {
    ASYNC_SCSI_EVENT = 0,
    ASYNC_LOGOUT_REQUEST = 1,
    ASYNC_CONNECTION_DROP = 2,
    ASYNC_SESSION_DROP = 3,
    ASYNC_NEGOTIATION_REQUEST = 4,
    ASYNC_TASKS_TERMINATED = 5,
};

enum reject_reason {
    REJECT_DATA_DIGEST = 0x02,
    REJECT_SNACK = 0x03,
    REJECT_PROTOCOL_ERROR = 0x04,
    REJECT_NOT_SUPPORTED = 0x05,
    REJECT_TOO_MANY_IMMEDIATE = 0x06,
    REJECT_TASK_IN_PROGRESS = 0x07,
    REJECT_INVALID_DATA_ACK = 0x08,
    REJECT_INVALID_FIELD = 0x09,
    REJECT_OUT_OF_RESOURCES = 0x0a,
    REJECT_WAITING_FOR_LOGOUT = 0x0c,
};

static inline enum opcode pdu_opcode(const uint8_t *bhs)
{
    return (enum opcode)(bhs[BHS_OPCODE] & OPCODE_MASK);
}

static inline bool pdu_has(const uint8_t *bhs, enum pdu_flag flag)
{
    return (bhs[BHS_FLAGS] & flag) != 0;
}

static inline uint32_t pdu_get(const uint8_t *bhs, enum bhs_field field)
{
    return get_be32(bhs + field);
}

static inline void pdu_put(uint8_t *bhs, enum bhs_field field, uint32_t value)
{
    put_be32(bhs + field, value);
}

static inline uint32_t pdu_data_length(const uint8_t *bhs)
{
    return get_be24(bhs + BHS_DATA_LENGTH);
}

/* The bytes that follow a data segment to end it on a word. */
static inline uint32_t pdu_padding(uint32_t data_length)
{
    return -data_length & 3;
}
