/* Sending a raw SCSI command through a login. */
#pragma once

#include "client/access.h"

struct raw_scsi {
    uint8_t cdb[16];
    uint32_t request;    /* bytes to receive */
    const uint8_t *send; /* or NULL */
    size_t send_length;
    uint64_t timeout;
};

/* Succeeds when the device answered. `*answer` is the result of the "scsi" control request. */
enum hf_status raw_scsi_send(struct access *access, const struct raw_scsi *command, json_t **answer,
                             struct hf_error *error);
/* HF_OK if the command succeeded; otherwise says why `what` did not. */
enum hf_status raw_scsi_outcome(const json_t *answer, const char *what, struct hf_error *error);
/* The bytes that came, to be freed. */
enum hf_status raw_scsi_data(const json_t *answer, uint8_t **bytes, size_t *length,
                             struct hf_error *error);
