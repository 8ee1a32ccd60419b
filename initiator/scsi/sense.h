/* SCSI status codes and sense data (SAM-5 5.3, SPC-4 4.5). */
#pragma once

#include "base/util.h"

enum scsi_status {
    SCSI_GOOD = 0x00,
    SCSI_CHECK_CONDITION = 0x02,
    SCSI_CONDITION_MET = 0x04,
    SCSI_BUSY = 0x08,
    SCSI_RESERVATION_CONFLICT = 0x18,
    SCSI_TASK_SET_FULL = 0x28,
    SCSI_ACA_ACTIVE = 0x30,
    SCSI_TASK_ABORTED = 0x40,
};

enum sense_key {
    SENSE_NONE = 0x0,
    SENSE_RECOVERED_ERROR = 0x1,
    SENSE_NOT_READY = 0x2,
    SENSE_MEDIUM_ERROR = 0x3,
    SENSE_HARDWARE_ERROR = 0x4,
    SENSE_ILLEGAL_REQUEST = 0x5,
    SENSE_UNIT_ATTENTION = 0x6,
    SENSE_DATA_PROTECT = 0x7,
    SENSE_BLANK_CHECK = 0x8,
    SENSE_COPY_ABORTED = 0xa,
    SENSE_ABORTED_COMMAND = 0xb,
    SENSE_VOLUME_OVERFLOW = 0xd,
    SENSE_MISCOMPARE = 0xe,
};

/* The additional sense code in the high byte, and its qualifier in the low one. */
enum sense_code {
    ASC_NOT_READY = 0x0400,
    ASC_BECOMING_READY = 0x0401,
    ASC_NEEDS_START = 0x0402,
    ASC_ALUA_TRANSITION = 0x040a,
    ASC_ALUA_STANDBY = 0x040b,
    ASC_ALUA_UNAVAILABLE = 0x040c,
    ASC_NEEDS_SPIN_UP = 0x0411,
    ASC_START_IN_PROGRESS = 0x041a,
    ASC_COMMUNICATION_FAILURE = 0x0800,
    ASC_PARAMETER_LIST_LENGTH = 0x1a00,
    ASC_INVALID_OPCODE = 0x2000,
    ASC_LBA_OUT_OF_RANGE = 0x2100,
    ASC_INVALID_CDB_FIELD = 0x2400,
    ASC_LUN_NOT_SUPPORTED = 0x2500,
    ASC_INVALID_PARAMETER = 0x2600,
    ASC_INVALID_RELEASE = 0x2604,
    ASC_WRITE_PROTECTED = 0x2700,
    ASC_SPACE_EXHAUSTED = 0x2707,
    ASC_MEDIUM_CHANGED = 0x2800,
    ASC_RESET = 0x2900,
    ASC_MODE_CHANGED = 0x2a01,
    ASC_RESERVATIONS_PREEMPTED = 0x2a03,
    ASC_RESERVATIONS_RELEASED = 0x2a04,
    ASC_REGISTRATIONS_PREEMPTED = 0x2a05,
    ASC_ALUA_CHANGED = 0x2a06,
    ASC_ALUA_TRANSITION_FAILED = 0x2a07,
    ASC_CAPACITY_CHANGED = 0x2a09,
    ASC_COMMANDS_CLEARED = 0x2f00,
    ASC_SOFT_THRESHOLD = 0x3807,
    ASC_NO_MEDIUM = 0x3a00,
    ASC_INQUIRY_CHANGED = 0x3f03,
    ASC_IDENTIFIER_CHANGED = 0x3f05,
    ASC_LUNS_CHANGED = 0x3f0e,
    ASC_TRANSPORT_CRC_ERROR = 0x4705,
    ASC_NO_REGISTRATION_RESOURCES = 0x5504,
};

struct sense {
    uint8_t key;   /* enum sense_key */
    uint16_t code; /* enum sense_code */
    bool deferred; /* about an earlier command; this one did not run */
};

enum {
    SENSE_TEXT_SIZE = 128
};

/* Reads the fixed or the descriptor format. Without either, returns false and zeroes `sense`. */
bool sense_parse(const uint8_t *bytes, size_t length, struct sense *sense);
/* True when the additional sense code is that of `code`, whatever the qualifier. */
bool sense_in_family(const struct sense *sense, enum sense_code code);
/*
 * Whether the error is the disk's own or the command's, so that any path would give it. The line
 * is drawn where Linux draws it for dm-multipath: what is not known to be the disk's is the path's.
 */
bool sense_blames_disk(const struct sense *sense);
/* Whether a flush that ends so may have tried to write the cache out, and failed. */
bool sense_may_be_failed_write_back(const struct sense *sense);
/* The unit is not ready (02/04/xx), or has no medium. */
bool sense_is_not_ready(const struct sense *sense);
/* Whether START UNIT may help. */
bool sense_asks_for_start(const struct sense *sense);
/* As in "data protect: write protected (07/27/00)". Returns `text`. */
char *sense_describe(const struct sense *sense, char text[SENSE_TEXT_SIZE]);
const char *scsi_status_name(uint8_t status);
