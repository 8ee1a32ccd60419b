/* The control request that sends a raw SCSI command. */
#pragma once

#include "service/request.h"

/* In bytes. What is sent has to fit a control request, as hexadecimal text. */
enum {
    SCSI_MAX_SEND = 64 * KIB,
    SCSI_MAX_REQUEST = MIB,
};

void handle_scsi(struct request *request);
