/* Reading the answer to a raw SCSI command (SAM-5 5.3, SPC-4 4.5). */
#ifndef HOLDFAST_SCSI_H
#define HOLDFAST_SCSI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum hf_scsi_status {
    HF_SCSI_GOOD = 0x00,
    HF_SCSI_CHECK_CONDITION = 0x02,
    HF_SCSI_CONDITION_MET = 0x04,
    HF_SCSI_BUSY = 0x08,
    HF_SCSI_RESERVATION_CONFLICT = 0x18,
    HF_SCSI_TASK_SET_FULL = 0x28,
    HF_SCSI_ACA_ACTIVE = 0x30,
    HF_SCSI_TASK_ABORTED = 0x40,
};

enum hf_sense_key {
    HF_SENSE_NO_SENSE = 0x0,
    HF_SENSE_RECOVERED_ERROR = 0x1,
    HF_SENSE_NOT_READY = 0x2,
    HF_SENSE_MEDIUM_ERROR = 0x3,
    HF_SENSE_HARDWARE_ERROR = 0x4,
    HF_SENSE_ILLEGAL_REQUEST = 0x5,
    HF_SENSE_UNIT_ATTENTION = 0x6,
    HF_SENSE_DATA_PROTECT = 0x7,
    HF_SENSE_BLANK_CHECK = 0x8,
    HF_SENSE_VENDOR_SPECIFIC = 0x9,
    HF_SENSE_COPY_ABORTED = 0xa,
    HF_SENSE_ABORTED_COMMAND = 0xb,
    HF_SENSE_VOLUME_OVERFLOW = 0xd,
    HF_SENSE_MISCOMPARE = 0xe,
    HF_SENSE_COMPLETED = 0xf,
};

struct hf_sense {
    uint8_t key; /* enum hf_sense_key */
    uint8_t asc, ascq;
    bool deferred; /* it is about an earlier command, and this one did not run */
    bool has_information;
    uint64_t information; /* the block that failed, say, or the offset of a miscompare */
    char text[128];       /* as in "data protect: write protected (07/27/00)" */
};

/* Reads the fixed or the descriptor format. Without either, returns false and zeroes `sense`. */
bool hf_sense_decode(const uint8_t *bytes, size_t length, struct hf_sense *sense);
/* As in "CHECK CONDITION". */
const char *hf_scsi_status_name(uint8_t status);

#ifdef __cplusplus
}
#endif
#endif
