/* Encodes the "scsi" control request, and reads its result. */
#include "client/raw_scsi.h"

#include <string.h>

#include "base/hex.h"
#include "client/login_status.h"

enum hf_status raw_scsi_send(struct access *access, const struct raw_scsi *command, json_t **answer,
                             struct hf_error *error)
{
    char cdb[2 * sizeof(command->cdb) + 1];
    AUTO_FREE char *send = command->send ? malloc(2 * command->send_length + 1) : NULL;
    if (command->send && !send)
        return error_no_memory(error);
    json_auto_t *arguments = json_pack(
        "{s:s, s:s*, s:I, s:I}", "cdb", hex_encode(cdb, command->cdb, sizeof(command->cdb)), "send",
        send ? hex_encode(send, command->send, command->send_length) : NULL, "request",
        (json_int_t)command->request, "timeout_ms",
        (json_int_t)MIN(command->timeout / MILLISECOND, UINT32_MAX));
    return arguments ? access_call(access, "scsi", arguments, answer, error)
                     : error_no_memory(error);
}

enum hf_status raw_scsi_outcome(const json_t *answer, const char *what, struct hf_error *error)
{
    const uint64_t status = number_at(answer, "status");
    const json_t *sense = json_object_get(answer, "sense");
    if (status == HF_SCSI_GOOD || status == HF_SCSI_CONDITION_MET ||
        (status == HF_SCSI_CHECK_CONDITION && number_at(sense, "key") == HF_SENSE_RECOVERED_ERROR))
        return HF_OK;
    const bool busy = status == HF_SCSI_BUSY || status == HF_SCSI_TASK_SET_FULL;
    const enum hf_status kind = status == HF_SCSI_RESERVATION_CONFLICT ? HF_ERR_CONFLICT
                                : busy                                 ? HF_ERR_BUSY
                                                                       : HF_ERR_IO;
    return error_set(error, kind, "%s failed: %s", what,
                     json_is_object(sense) ? text_at(sense, "text")
                                           : text_at(answer, "status_name"));
}

enum hf_status raw_scsi_data(const json_t *answer, uint8_t **bytes, size_t *length,
                             struct hf_error *error)
{
    const char *text = text_at(answer, "data");
    const size_t room = strlen(text) / 2;
    *bytes = malloc(room + 1);
    if (!*bytes)
        return error_no_memory(error);
    return hex_decode(text, *bytes, room, length)
               ? HF_OK
               : error_set(error, HF_ERR_PROTOCOL, "the login's answer holds no data");
}
