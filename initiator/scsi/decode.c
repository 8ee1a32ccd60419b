/* The public decoders of a command's status and sense data. */
#include <holdfast/scsi.h>

#include "base/bytes.h"
#include "scsi/sense.h"

enum {
    SENSE_HEADER = 8,
    FIRST_DESCRIPTOR_FORMAT = 0x72,
    INFORMATION_DESCRIPTOR = 0x00,
    INFORMATION_DESCRIPTOR_SIZE = 12,
    VALID = 0x80,
};

_Static_assert(sizeof(((struct hf_sense *)NULL)->text) == SENSE_TEXT_SIZE, "they share a text");

/* SPC-4 4.5.2.2 and 4.5.3. */
static bool find_information(const uint8_t *bytes, size_t length, uint64_t *information)
{
    if (length < SENSE_HEADER)
        return false;
    if ((bytes[0] & ~VALID) < FIRST_DESCRIPTOR_FORMAT) {
        *information = bytes[0] & VALID ? get_be32(bytes + 3) : 0;
        return bytes[0] & VALID;
    }
    length = MIN(length, SENSE_HEADER + (size_t)bytes[7]);
    for (size_t at = SENSE_HEADER; at + INFORMATION_DESCRIPTOR_SIZE <= length;
         at += 2 + (size_t)bytes[at + 1]) {
        if (bytes[at] == INFORMATION_DESCRIPTOR && (bytes[at + 2] & VALID)) {
            *information = get_be64(bytes + at + 4);
            return true;
        }
    }
    return false;
}

bool hf_sense_decode(const uint8_t *bytes, size_t length, struct hf_sense *sense)
{
    struct sense parsed;
    *sense = (struct hf_sense){0};
    if (!sense_parse(bytes, length, &parsed))
        return false;
    sense->key = parsed.key;
    sense->asc = (uint8_t)(parsed.code >> 8);
    sense->ascq = (uint8_t)parsed.code;
    sense->deferred = parsed.deferred;
    sense->has_information = find_information(bytes, length, &sense->information);
    sense_describe(&parsed, sense->text);
    return true;
}

const char *hf_scsi_status_name(uint8_t status)
{
    return scsi_status_name(status);
}
