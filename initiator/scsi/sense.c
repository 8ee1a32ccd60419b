/* Decodes sense data, and puts it into words. */
#include "scsi/sense.h"

#include <stdio.h>

#include "base/bytes.h"

enum response_code {
    FIXED_CURRENT = 0x70,
    FIXED_DEFERRED = 0x71,
    DESCRIPTOR_CURRENT = 0x72,
    DESCRIPTOR_DEFERRED = 0x73,
};

bool sense_parse(const uint8_t *bytes, size_t length, struct sense *sense)
{
    *sense = (struct sense){0};
    if (length < 4)
        return false;
    const uint8_t response = bytes[0] & 0x7f;
    switch (response) {
    case FIXED_CURRENT:
    case FIXED_DEFERRED:
        sense->key = bytes[2] & 0x0f;
        if (length >= 14 && bytes[7] >= 6)
            sense->code = get_be16(bytes + 12);
        break;
    case DESCRIPTOR_CURRENT:
    case DESCRIPTOR_DEFERRED:
        sense->key = bytes[1] & 0x0f;
        sense->code = get_be16(bytes + 2);
        break;
    default:
        return false;
    }
    sense->deferred = response == FIXED_DEFERRED || response == DESCRIPTOR_DEFERRED;
    return true;
}

bool sense_in_family(const struct sense *sense, enum sense_code code)
{
    return sense->code >> 8 == (int)code >> 8;
}

bool sense_blames_disk(const struct sense *sense)
{
    const uint8_t family = (uint8_t)(sense->code >> 8);
    if (sense_in_family(sense, ASC_COMMUNICATION_FAILURE))
        return false;
    switch (sense->key) {
    case SENSE_MEDIUM_ERROR: /* a block that cannot be read or found */
        return family == 0x11 || family == 0x13 || family == 0x14;
    case SENSE_ILLEGAL_REQUEST: /* all but "no such LUN" and the vendors' "not my LUN" */
        return sense->code != ASC_LUN_NOT_SUPPORTED && family < 0x80;
    case SENSE_ABORTED_COMMAND: /* protection information that does not match */
        return family == 0x10;
    case SENSE_HARDWARE_ERROR:
    case SENSE_DATA_PROTECT:
    case SENSE_BLANK_CHECK:
    case SENSE_COPY_ABORTED:
    case SENSE_VOLUME_OVERFLOW:
    case SENSE_MISCOMPARE:
        return true;
    default:
        return false;
    }
}

bool sense_may_be_failed_write_back(const struct sense *sense)
{
    return sense->key == SENSE_MEDIUM_ERROR || sense->key == SENSE_HARDWARE_ERROR ||
           sense->code == ASC_SPACE_EXHAUSTED || sense_in_family(sense, ASC_COMMUNICATION_FAILURE);
}

bool sense_is_not_ready(const struct sense *sense)
{
    return sense->key == SENSE_NOT_READY &&
           (sense_in_family(sense, ASC_NOT_READY) || sense_in_family(sense, ASC_NO_MEDIUM));
}

bool sense_asks_for_start(const struct sense *sense)
{
    return sense->key == SENSE_NOT_READY &&
           (sense->code == ASC_NEEDS_START || sense->code == ASC_NEEDS_SPIN_UP ||
            sense->code == ASC_NOT_READY);
}

static const struct {
    uint16_t code;
    const char *words;
} code_words[] = {
    {ASC_NOT_READY, "the logical unit is not ready"},
    {ASC_BECOMING_READY, "becoming ready"},
    {ASC_NEEDS_START, "the logical unit is stopped"},
    {0x0403, "manual intervention is required"},
    {0x0404, "it is being formatted"},
    {ASC_ALUA_TRANSITION, "the port is changing its access state"},
    {ASC_ALUA_STANDBY, "the port is on standby"},
    {ASC_ALUA_UNAVAILABLE, "the port is unavailable"},
    {ASC_COMMUNICATION_FAILURE, "the target cannot reach its storage"},
    {0x0c00, "write error"},
    {0x1100, "unrecovered read error"},
    {ASC_PARAMETER_LIST_LENGTH, "wrong parameter list length"},
    {ASC_INVALID_OPCODE, "the command is not supported"},
    {ASC_LBA_OUT_OF_RANGE, "block address out of range"},
    {ASC_INVALID_CDB_FIELD, "invalid field in the command"},
    {ASC_LUN_NOT_SUPPORTED, "no such logical unit"},
    {ASC_INVALID_PARAMETER, "invalid field in the parameter list"},
    {ASC_INVALID_RELEASE, "invalid release of a persistent reservation"},
    {ASC_WRITE_PROTECTED, "write protected"},
    {ASC_SPACE_EXHAUSTED, "no space is left to allocate"},
    {ASC_MEDIUM_CHANGED, "the medium may have changed"},
    {ASC_RESET, "power on or reset"},
    {0x2a00, "parameters changed"},
    {ASC_MODE_CHANGED, "mode parameters changed"},
    {ASC_RESERVATIONS_PREEMPTED, "reservations preempted"},
    {ASC_RESERVATIONS_RELEASED, "reservations released"},
    {ASC_REGISTRATIONS_PREEMPTED, "registrations preempted"},
    {ASC_ALUA_CHANGED, "the access state changed"},
    {ASC_ALUA_TRANSITION_FAILED, "a change of access state failed"},
    {ASC_CAPACITY_CHANGED, "the capacity changed"},
    {ASC_COMMANDS_CLEARED, "commands were cleared"},
    {ASC_SOFT_THRESHOLD, "space is running low"},
    {ASC_NO_MEDIUM, "no medium"},
    {0x3f00, "operating conditions changed"},
    {ASC_LUNS_CHANGED, "the list of LUNs changed"},
    {0x4400, "internal target failure"},
    {0x4700, "data was damaged in transit"},
    {ASC_NO_REGISTRATION_RESOURCES, "no room for another registration"},
};

/* The words for the code, or failing that for its family. */
static const char *words_for(uint16_t code)
{
    const char *words = NULL;
    for (size_t i = 0; i < ARRAY_SIZE(code_words); i++) {
        if (code_words[i].code == code || code_words[i].code == (code & 0xff00))
            words = code_words[i].words;
    }
    return words;
}

char *sense_describe(const struct sense *sense, char text[SENSE_TEXT_SIZE])
{
    static const char *const keys[16] = {
        "no sense",       "recovered error", "not ready",      "medium error",
        "hardware error", "illegal request", "unit attention", "data protect",
        "blank check",    "vendor specific", "copy aborted",   "aborted command",
        "reserved key",   "volume overflow", "miscompare",     "completed",
    };
    const char *words = words_for(sense->code);
    snprintf(text, SENSE_TEXT_SIZE, "%s%s%s (%02X/%02X/%02X)", keys[sense->key & 0x0f],
             words ? ": " : "", words ? words : "", sense->key, sense->code >> 8,
             sense->code & 0xff);
    return text;
}

const char *scsi_status_name(uint8_t status)
{
    switch (status) {
    case SCSI_GOOD:
        return "GOOD";
    case SCSI_CHECK_CONDITION:
        return "CHECK CONDITION";
    case SCSI_CONDITION_MET:
        return "CONDITION MET";
    case SCSI_BUSY:
        return "BUSY";
    case SCSI_RESERVATION_CONFLICT:
        return "RESERVATION CONFLICT";
    case SCSI_TASK_SET_FULL:
        return "TASK SET FULL";
    case SCSI_ACA_ACTIVE:
        return "ACA ACTIVE";
    case SCSI_TASK_ABORTED:
        return "TASK ABORTED";
    default:
        return "an unknown status";
    }
}
