/* Decodes INQUIRY data and VPD pages. */
#include "scsi/inquiry.h"

#include <stdio.h>

#include "base/bytes.h"
#include "base/digest64.h"
#include "base/escape.h"

enum designator_type {
    DESIGNATOR_T10 = 1,
    DESIGNATOR_EUI = 2,
    DESIGNATOR_NAA = 3,
    DESIGNATOR_PORT_GROUP = 5,
    DESIGNATOR_NAME = 8,
    DESIGNATOR_UUID = 10,
};

enum association {
    ABOUT_LOGICAL_UNIT = 0,
    ABOUT_PORT = 1,
};

static bool is_padding(uint8_t byte)
{
    return byte == ' ' || byte == '\0';
}

static void copy_text(char *out, size_t size, const uint8_t *text, size_t length)
{
    while (length > 0 && is_padding(text[length - 1]))
        length--;
    for (; length > 0 && is_padding(text[0]); length--)
        text++;
    escape_text(out, size, text, length);
}

bool inquiry_parse(const uint8_t *bytes, size_t length, struct inquiry *inquiry)
{
    *inquiry = (struct inquiry){0};
    if (length == 0)
        return false;
    uint8_t data[36] = {0};
    memcpy(data, bytes, MIN(length, sizeof(data)));
    inquiry->device_type = data[0] & 0x1f;
    /* Qualifier 001b with no type is how NetApp says that there is no such LUN. */
    const uint8_t qualifier = data[0] >> 5;
    inquiry->present = qualifier <= 1 && inquiry->device_type != 0x1f;
    inquiry->unreachable = inquiry->present && qualifier == 1;
    inquiry->implicit_alua = data[5] & 0x10;
    inquiry->explicit_alua = data[5] & 0x20;
    copy_text(inquiry->vendor, sizeof(inquiry->vendor), data + 8, 8);
    copy_text(inquiry->model, sizeof(inquiry->model), data + 16, 16);
    copy_text(inquiry->revision, sizeof(inquiry->revision), data + 32, 4);
    return true;
}

const char *device_type_name(uint8_t device_type)
{
    static const char *const names[] = {
        [0x00] = "disk",       [0x01] = "tape",      [0x02] = "printer", [0x03] = "processor",
        [0x04] = "worm",       [0x05] = "cd",        [0x07] = "optical", [0x08] = "changer",
        [0x0c] = "controller", [0x0d] = "enclosure", [0x0e] = "disk",    [0x11] = "object",
        [0x14] = "zoned",
    };
    return device_type < ARRAY_SIZE(names) && names[device_type] ? names[device_type] : "other";
}

bool device_type_has_blocks(uint8_t device_type)
{
    return device_type == DEVICE_DISK || device_type == DEVICE_SIMPLE_DISK ||
           device_type == DEVICE_OPTICAL || device_type_is_read_only(device_type);
}

bool device_type_is_read_only(uint8_t device_type)
{
    return device_type == DEVICE_CD || device_type == DEVICE_WORM;
}

size_t vpd_length(const uint8_t *bytes, size_t length, enum vpd_page page)
{
    if (length < 4 || bytes[1] != page)
        return 0;
    return MIN(length, 4 + (size_t)get_be16(bytes + 2));
}

bool vpd_lists(const uint8_t *bytes, size_t length, enum vpd_page page)
{
    length = vpd_length(bytes, length, VPD_SUPPORTED);
    return length > 0 && memchr(bytes + 4, (int)page, length - 4);
}

void vpd_parse_serial(const uint8_t *bytes, size_t length, char serial[SERIAL_SIZE])
{
    length = vpd_length(bytes, length, VPD_SERIAL);
    serial[0] = '\0';
    if (length > 0)
        copy_text(serial, SERIAL_SIZE, bytes + 4, length - 4);
}

/* Higher for a designator that is more surely unique; 0 for one that names no logical unit. */
static unsigned rank(uint8_t type, const uint8_t *value, uint8_t length)
{
    enum {
        NAA_LOCAL = 3
    };
    switch (type) {
    case DESIGNATOR_NAA:
        return (value[0] >> 4 == NAA_LOCAL ? 0x300U : 0x600U) + length;
    case DESIGNATOR_EUI:
        return 0x500U + length;
    case DESIGNATOR_UUID:
        return 0x400;
    case DESIGNATOR_NAME:
        return 0x200;
    case DESIGNATOR_T10:
        return 0x100;
    default:
        return 0;
    }
}

static void spell(char wwid[WWID_SIZE], uint8_t type, const uint8_t *value, uint8_t length)
{
    static const char *const prefixes[] = {
        [DESIGNATOR_T10] = "t10.", [DESIGNATOR_EUI] = "eui.",   [DESIGNATOR_NAA] = "naa.",
        [DESIGNATOR_NAME] = "",    [DESIGNATOR_UUID] = "uuid.",
    };
    size_t used = (size_t)snprintf(wwid, WWID_SIZE, "%s", prefixes[type]);
    if (type == DESIGNATOR_T10 || type == DESIGNATOR_NAME) {
        copy_text(wwid + used, WWID_SIZE - used, value, length);
        return;
    }
    for (size_t i = 0; i < length && used + 2 < WWID_SIZE; i++)
        used += (size_t)snprintf(wwid + used, WWID_SIZE - used, "%02x", value[i]);
}

static uint64_t digest_of(const char *wwid)
{
    return digest64(wwid, strlen(wwid));
}

/* Of equals, the first stays ahead. With too many, the least is left out. */
static void add_designator(struct identification *result, unsigned merit, const char *wwid)
{
    struct designator *designators = result->designators;
    size_t at = 0;
    while (at < result->designator_count && designators[at].rank >= merit)
        at++;
    if (at == MAX_DESIGNATORS)
        return;
    result->designator_count = MIN(result->designator_count + 1, MAX_DESIGNATORS);
    memmove(designators + at + 1, designators + at,
            (result->designator_count - at - 1) * sizeof(*designators));
    designators[at] = (struct designator){merit, digest_of(wwid)};
    if (at == 0)
        memcpy(result->wwid, wwid, WWID_SIZE);
}

void vpd_parse_identification(const uint8_t *bytes, size_t length, struct identification *result)
{
    *result = (struct identification){.port_group = NO_PORT_GROUP};
    length = vpd_length(bytes, length, VPD_IDENTIFICATION);
    for (size_t at = 4; at + 4 <= length && at + 4 + bytes[at + 3] <= length;
         at += 4 + (size_t)bytes[at + 3]) {
        const uint8_t association = bytes[at + 1] >> 4 & 3;
        const uint8_t type = bytes[at + 1] & 0x0f;
        const uint8_t size = bytes[at + 3];
        const uint8_t *value = bytes + at + 4;
        if (association == ABOUT_PORT && type == DESIGNATOR_PORT_GROUP && size >= 4)
            result->port_group = get_be16(value + 2);
        const unsigned merit =
            association == ABOUT_LOGICAL_UNIT && size > 0 ? rank(type, value, size) : 0;
        if (merit > 0) {
            char wwid[WWID_SIZE] = "";
            spell(wwid, type, value, size);
            add_designator(result, merit, wwid);
        }
    }
}

bool identification_matches(const struct identification *a, const struct identification *b)
{
    uint32_t common = 0;
    for (size_t i = 0; i < a->designator_count && a->designators[i].rank >= common; i++) {
        for (size_t j = 0; j < b->designator_count; j++) {
            if (a->designators[i].rank != b->designators[j].rank)
                continue;
            if (a->designators[i].digest == b->designators[j].digest)
                return true;
            common = a->designators[i].rank;
        }
    }
    return false;
}

bool identification_has(const struct identification *identification, const char *wwid)
{
    for (size_t i = 0; i < identification->designator_count; i++) {
        if (identification->designators[i].digest == digest_of(wwid))
            return true;
    }
    return false;
}
