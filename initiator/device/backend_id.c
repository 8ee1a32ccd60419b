/* Writes and reads the backend identifier of an NBD device. */
#include "device/backend_id.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "device/sysfs.h"

#define PREFIX "holdfast 1 "

enum {
    ESCAPE_LENGTH = 4
};

static void encode(char *out, size_t size, const char *text, const char *dropped)
{
    size_t length = 0;
    for (; *text && length + ESCAPE_LENGTH < size; text++) {
        if (isalnum((unsigned char)*text) || strchr("+-.:_", *text))
            out[length++] = *text;
        else if (!strchr(dropped, *text))
            length += (size_t)snprintf(out + length, size - length, "\\x%02x", (uint8_t)*text);
    }
    out[length] = '\0';
}

void backend_format(char text[BACKEND_SIZE], const struct destination *destination, uint64_t lun,
                    const char *wwid)
{
    char disk[BACKEND_WWID_SIZE * ESCAPE_LENGTH];
    char portal[512];
    char target[1024];
    encode(disk, sizeof(disk), *wwid ? wwid : "-", "");
    encode(portal, sizeof(portal), destination->portal, "[]");
    encode(target, sizeof(target), destination->target_name, "");
    /* The path is spelled as udev spells it for open-iscsi, so references to it carry over. */
    snprintf(text, BACKEND_SIZE, PREFIX "%s %" PRIu64 " %s ip-%s-iscsi-%s-lun-%" PRIu64,
             destination->id, lun, disk, portal, target, lun);
}

static bool decode_word(const char *word, char *out, size_t size)
{
    size_t length = 0;
    while (*word != ' ' && *word != '\0' && length + 1 < size) {
        if (word[0] == '\\' && word[1] == 'x' && isxdigit((unsigned char)word[2]) &&
            isxdigit((unsigned char)word[3])) {
            out[length++] = (char)strtoul((char[]){word[2], word[3], '\0'}, NULL, 16);
            word += ESCAPE_LENGTH;
        } else {
            out[length++] = *word++;
        }
    }
    out[length] = '\0';
    return *word == ' ';
}

bool backend_parse(const char *text, struct backend *backend)
{
    if (strncmp(text, PREFIX, strlen(PREFIX)) != 0)
        return false;
    text += strlen(PREFIX);
    if (!decode_word(text, backend->login_id, sizeof(backend->login_id)))
        return false;
    const char *number = strchr(text, ' ') + 1;
    char *end;
    backend->lun = strtoull(number, &end, 10);
    if (end == number || *end != ' ' || !decode_word(end + 1, backend->wwid, sizeof(backend->wwid)))
        return false;
    if (strcmp(backend->wwid, "-") == 0)
        backend->wwid[0] = '\0';
    return true;
}

bool backend_of(const char *device, struct backend *backend)
{
    char text[BACKEND_SIZE];
    return sysfs_read(device, "backend", text, sizeof(text)) && backend_parse(text, backend);
}
