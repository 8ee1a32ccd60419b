/* The fields of each INQUIRY page that is known, as a table. */
#include "cli/inquiry_pages.h"

#include "base/escape.h"
#include "service/control_protocol.h"

enum {
    PAGE_SERIAL = 0x80,
    PAGE_IDENTIFICATION = 0x83,
    PAGE_EXTENDED = 0x86,
    PAGE_LIMITS = 0xb0,
    PAGE_CHARACTERISTICS = 0xb1,
    PAGE_PROVISIONING = 0xb2,
    DESIGNATOR_HEADER_SIZE = 4,
    CODE_SET_BINARY = 1,
    TEXT = 0, /* in place of a mask */
    TO_THE_END = 0,
};

#define ALL UINT64_MAX

static const struct field {
    int page;
    const char *name;
    uint8_t offset, size;
    uint64_t mask;
} fields[] = {
    {STANDARD_INQUIRY, "vendor", 8, 8, TEXT},
    {STANDARD_INQUIRY, "product", 16, 16, TEXT},
    {STANDARD_INQUIRY, "revision", 32, 4, TEXT},
    {STANDARD_INQUIRY, "peripheral_qualifier", 0, 1, 0xe0},
    {STANDARD_INQUIRY, "device_type", 0, 1, 0x1f},
    {STANDARD_INQUIRY, "removable", 1, 1, 0x80},
    {STANDARD_INQUIRY, "version", 2, 1, ALL},
    {STANDARD_INQUIRY, "implicit_alua", 5, 1, 0x10},
    {STANDARD_INQUIRY, "explicit_alua", 5, 1, 0x20},
    {STANDARD_INQUIRY, "third_party_copy", 5, 1, 0x08},
    {STANDARD_INQUIRY, "protection_information", 5, 1, 0x01},
    {STANDARD_INQUIRY, "multiple_ports", 6, 1, 0x10},
    {STANDARD_INQUIRY, "command_queuing", 7, 1, 0x02},
    {PAGE_SERIAL, "serial_number", 4, TO_THE_END, TEXT},
    {PAGE_EXTENDED, "head_of_queue_tasks", 5, 1, 0x04},
    {PAGE_EXTENDED, "ordered_tasks", 5, 1, 0x02},
    {PAGE_EXTENDED, "simple_tasks", 5, 1, 0x01},
    {PAGE_EXTENDED, "non_volatile_cache", 6, 1, 0x02},
    {PAGE_EXTENDED, "volatile_cache", 6, 1, 0x01},
    {PAGE_LIMITS, "max_compare_and_write_blocks", 5, 1, ALL},
    {PAGE_LIMITS, "transfer_granularity_blocks", 6, 2, ALL},
    {PAGE_LIMITS, "max_transfer_blocks", 8, 4, ALL},
    {PAGE_LIMITS, "optimal_transfer_blocks", 12, 4, ALL},
    {PAGE_LIMITS, "max_unmap_blocks", 20, 4, ALL},
    {PAGE_LIMITS, "max_unmap_descriptors", 24, 4, ALL},
    {PAGE_LIMITS, "unmap_granularity_blocks", 28, 4, ALL},
    {PAGE_LIMITS, "unmap_alignment_blocks", 32, 4, 0x7fffffff},
    {PAGE_LIMITS, "max_write_same_blocks", 36, 8, ALL},
    {PAGE_CHARACTERISTICS, "rotation_rate", 4, 2, ALL},
    {PAGE_CHARACTERISTICS, "form_factor", 7, 1, 0x0f},
    {PAGE_PROVISIONING, "threshold_exponent", 4, 1, ALL},
    {PAGE_PROVISIONING, "unmap", 5, 1, 0x80},
    {PAGE_PROVISIONING, "write_same_16_unmaps", 5, 1, 0x40},
    {PAGE_PROVISIONING, "write_same_10_unmaps", 5, 1, 0x20},
    {PAGE_PROVISIONING, "holes_read_as_zeroes", 5, 1, 0x04},
    {PAGE_PROVISIONING, "anchoring", 5, 1, 0x02},
    {PAGE_PROVISIONING, "provisioning_type", 6, 1, 0x07},
};

static const char *name_of(int page)
{
    static const char *const names[] = {
        [0] = "Supported pages",
        [PAGE_SERIAL] = "Unit serial number",
        [PAGE_IDENTIFICATION] = "Device identification",
        [PAGE_EXTENDED] = "Extended INQUIRY data",
        [PAGE_LIMITS] = "Block limits",
        [PAGE_CHARACTERISTICS] = "Block device characteristics",
        [PAGE_PROVISIONING] = "Logical block provisioning",
    };
    if (page == STANDARD_INQUIRY)
        return "Standard INQUIRY data";
    return (size_t)page < ARRAY_SIZE(names) && names[page] ? names[page] : "Not decoded";
}

static json_t *text_of(const uint8_t *bytes, size_t length)
{
    while (length > 0 && (bytes[length - 1] == ' ' || bytes[length - 1] == '\0'))
        length--;
    for (; length > 0 && (bytes[0] == ' ' || bytes[0] == '\0'); length--)
        bytes++;
    char text[4 * UINT8_MAX + 1];
    return json_string(escape_text(text, sizeof(text), bytes, length));
}

static json_t *value_of(const struct field *field, const uint8_t *bytes, size_t length)
{
    if (field->mask == TEXT)
        return text_of(bytes + field->offset, field->size ? field->size : length - field->offset);
    uint64_t value = 0;
    for (size_t i = 0; i < field->size; i++)
        value = value << 8 | bytes[field->offset + i];
    value = (value & field->mask) >> __builtin_ctzll(field->mask);
    return __builtin_popcountll(field->mask) == 1 ? json_boolean(value)
                                                  : json_integer((json_int_t)MIN(value, INT64_MAX));
}

static json_t *designator_json(const uint8_t *designator)
{
    static const char *const associations[] = {"logical unit", "target port", "target device",
                                               "reserved"};
    static const char *const types[16] = {
        "vendor specific",
        "T10 vendor ID",
        "EUI-64",
        "NAA",
        "relative target port",
        "target port group",
        "logical unit group",
        "MD5",
        "SCSI name",
        "protocol specific",
        "UUID",
    };
    const char *type = types[designator[1] & 0xf];
    const uint8_t *value = designator + DESIGNATOR_HEADER_SIZE;
    const bool is_binary = (designator[0] & 0xf) == CODE_SET_BINARY;
    return json_pack("{s:s, s:s, s:o}", "of", associations[designator[1] >> 4 & 3], "type",
                     type ? type : "reserved", "value",
                     is_binary ? hex_json(value, designator[3]) : text_of(value, designator[3]));
}

static json_t *designators_json(const uint8_t *bytes, size_t length)
{
    json_t *list = json_array();
    for (size_t at = VPD_HEADER_SIZE; at + DESIGNATOR_HEADER_SIZE <= length;) {
        const size_t end = at + DESIGNATOR_HEADER_SIZE + bytes[at + 3];
        if (end <= length && json_array_append_new(list, designator_json(bytes + at)) < 0)
            json_decrefp(&list);
        at = end;
    }
    return list;
}

json_t *inquiry_page_json(int page, const uint8_t *bytes, size_t length)
{
    json_t *values = json_object();
    for (const struct field *field = fields; field < fields + ARRAY_SIZE(fields); field++) {
        if (field->page == page && (size_t)field->offset + field->size <= length &&
            json_object_set_new(values, field->name, value_of(field, bytes, length)) < 0)
            json_decrefp(&values);
    }
    if (page == PAGE_IDENTIFICATION &&
        json_object_set_new(values, "designators", designators_json(bytes, length)) < 0)
        json_decrefp(&values);
    return json_pack("{s:o, s:s, s:o, s:o}", "page",
                     page == STANDARD_INQUIRY ? json_null() : json_integer(page), "name",
                     name_of(page), "fields", values, "bytes", hex_json(bytes, length));
}
