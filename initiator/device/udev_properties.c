/* Derives ID_SERIAL, ID_WWN and their kin from a LUN's WWID and INQUIRY data. */
#include "device/udev_properties.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

enum {
    VALUE_SIZE = 200, /* so that a link's name fits, with its prefix and a partition's suffix */
    WWN_DIGITS = 16,
};

struct value {
    char text[VALUE_SIZE];
};

static bool is_plain(char byte)
{
    return isalnum((unsigned char)byte) || strchr("#+-.:=@_", byte);
}

/* Each run of spaces becomes one underscore, as does every other byte that a name cannot have. */
static struct value name_of(const char *text)
{
    struct value name = {0};
    for (size_t length = 0; text[strspn(text, " ")] && length + 1 < VALUE_SIZE; length++) {
        name.text[length] = is_plain(*text) ? *text : '_';
        text += *text == ' ' ? strspn(text, " ") : 1;
    }
    return name;
}

/* The field as INQUIRY has it, padding included. */
static struct value encoded(const char *text, size_t width)
{
    struct value value = {0};
    const size_t length = strlen(text);
    for (size_t i = 0, used = 0; i < width; i++) {
        const char byte = i < length ? text[i] : ' ';
        used += (size_t)snprintf(value.text + used, VALUE_SIZE - used,
                                 is_plain(byte) ? "%c" : "\\x%02x", (unsigned char)byte);
    }
    return value;
}

static void put(char *text, size_t size, const char *name, const char *prefix, const char *value)
{
    const size_t used = strlen(text);
    if (*value &&
        (size_t)snprintf(text + used, size - used, " %s=%s%s", name, prefix, value) >= size - used)
        text[used] = '\0';
}

static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* It begins with the designator's type or, with none that scsi_id knows, with S for the serial. */
static void put_serial(char *text, size_t size, const struct hf_lun_info *disk)
{
    static const char *const types[][2] = {{"naa.", "3"}, {"eui.", "2"}, {"t10.", "1"}};
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        const char *designator = after(disk->wwid, types[i][0]);
        if (!designator)
            continue;
        put(text, size, "ID_SERIAL", types[i][1], name_of(designator).text);
        put(text, size, "ID_SERIAL_SHORT", "", name_of(designator).text);
        return;
    }
    char whole[VALUE_SIZE];
    snprintf(whole, sizeof(whole), "S%-8s%-16s%s", disk->vendor, disk->model, disk->serial);
    put(text, size, "ID_SERIAL", "", *disk->serial ? name_of(whole).text : "");
    put(text, size, "ID_SERIAL_SHORT", "", name_of(disk->serial).text);
}

static void put_wwn(char *text, size_t size, const char *digits)
{
    const struct value whole = name_of(digits);
    char wwn[WWN_DIGITS + 1];
    snprintf(wwn, sizeof(wwn), "%s", whole.text);
    put(text, size, "ID_WWN", "0x", wwn);
    put(text, size, "ID_WWN_VENDOR_EXTENSION", "0x", whole.text + strlen(wwn));
    put(text, size, "ID_WWN_WITH_EXTENSION", "0x", whole.text);
}

void udev_properties_append(char *text, size_t size, const struct hf_lun_info *disk)
{
    put_serial(text, size, disk);
    put_wwn(text, size, after(disk->wwid, "naa.") ?: "");
    put(text, size, "ID_VENDOR", "", name_of(disk->vendor).text);
    put(text, size, "ID_VENDOR_ENC", "", encoded(disk->vendor, 8).text);
    put(text, size, "ID_MODEL", "", name_of(disk->model).text);
    put(text, size, "ID_MODEL_ENC", "", encoded(disk->model, 16).text);
    put(text, size, "ID_REVISION", "", name_of(disk->revision).text);
    put(text, size, "ID_SCSI_SERIAL", "", name_of(disk->serial).text);
}
