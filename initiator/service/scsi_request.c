/* From a control request to hf_scsi_async(), and back. */
#include "service/scsi_request.h"

#include <string.h>

#include "base/hex.h"
#include "service/control_protocol.h"

struct pending {
    struct request *request;
    struct hf_scsi_command command;
    uint8_t data[];
};

static json_t *sense_json(const struct hf_scsi_command *command)
{
    struct hf_sense sense;
    if (!hf_sense_decode(command->sense, command->sense_length, &sense))
        return json_null();
    return json_pack("{s:i, s:i, s:i, s:s, s:o}", "key", sense.key, "asc", sense.asc, "ascq",
                     sense.ascq, "text", sense.text, "bytes",
                     hex_json(command->sense, command->sense_length));
}

static json_t *answer_json(const struct hf_scsi_command *command)
{
    const uint32_t received = command->direction == HF_DATA_IN ? command->transferred : 0;
    return json_pack("{s:i, s:s, s:I, s:I, s:o, s:o}", "status", command->status, "status_name",
                     hf_scsi_status_name(command->status), "transferred",
                     (json_int_t)command->transferred, "overflow", (json_int_t)command->overflow,
                     "sense", sense_json(command), "data", hex_json(command->data, received));
}

static void answered(void *user, const struct hf_error *error)
{
    AUTO_FREE struct pending *pending = user;
    if (error)
        request_fail(pending->request, error);
    else
        request_reply(pending->request, answer_json(&pending->command));
}

/* Returns what is wrong with the arguments, or NULL. */
static const char *fill_in(struct hf_scsi_command *command, const char *cdb, const char *send)
{
    size_t length = 0;
    if (!cdb || !hex_decode(cdb, command->cdb, sizeof(command->cdb), &length) || length == 0)
        return "its cdb must be 1 to 16 bytes in hexadecimal";
    if (send && !hex_decode(send, command->data, command->length, &length))
        return "the data to send must be in hexadecimal";
    return NULL;
}

void handle_scsi(struct request *request)
{
    const char *cdb = NULL;
    const char *send = NULL;
    json_int_t wanted = 0;
    json_int_t timeout = 0;
    if (json_unpack(request->arguments, "{s?s, s?s, s?I, s?I}", "cdb", &cdb, "send", &send,
                    "request", &wanted, "timeout_ms", &timeout) != 0 ||
        wanted < 0 || wanted > SCSI_MAX_REQUEST || timeout < 0 || timeout > UINT32_MAX ||
        (send && (wanted > 0 || strlen(send) / 2 > SCSI_MAX_SEND))) {
        request_refuse(request, HF_ERR_USAGE,
                       "a SCSI command either sends up to %d bytes or requests up to %d",
                       SCSI_MAX_SEND, SCSI_MAX_REQUEST);
        return;
    }
    struct hf_lun *lun = request_lun(request);
    if (!lun)
        return;
    const size_t length = send ? strlen(send) / 2 : (size_t)wanted;
    struct pending *pending = calloc(1, sizeof(*pending) + length);
    if (!pending) {
        request_reply(request, NULL);
        return;
    }
    pending->request = request;
    pending->command = (struct hf_scsi_command){
        .size = sizeof(pending->command),
        .direction = length == 0 ? HF_DATA_NONE
                     : send      ? HF_DATA_OUT
                                 : HF_DATA_IN,
        .data = pending->data,
        .length = (uint32_t)length,
        .timeout_ms = (uint32_t)timeout,
    };
    const char *fault = fill_in(&pending->command, cdb, send);
    const enum hf_status status =
        fault ? HF_ERR_USAGE : hf_scsi_async(lun, &pending->command, answered, pending);
    if (status != HF_OK)
        free(pending);
    if (fault)
        request_refuse(request, status, "the request is bad: %s", fault);
    else
        request_started(request, status);
}
