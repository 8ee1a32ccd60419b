/* PERSISTENT RESERVE IN: its CDB, and the four kinds of answer. */
#include <stdio.h>

#include "base/bytes.h"
#include "base/escape.h"
#include "scsi/reservation.h"

enum {
    OPCODE = 0x5e,
    HEADER_SIZE = 8,
    KEY_SIZE = 8,
    RESERVATION_SIZE = 16,
    DESCRIPTOR_SIZE = 24, /* of full status, before its TransportID */
    MIN_TRANSPORT_ID = 24,
    FIRST_ROOM = 1024,
    ESCAPED_BYTE = 4,
    NAME_MARGIN = 32, /* for the words around a name that is not iSCSI's */
};

enum protocol {
    PROTOCOL_FIBRE_CHANNEL = 0,
    PROTOCOL_SRP = 4,
    PROTOCOL_ISCSI = 5,
    PROTOCOL_SAS = 6,
};

const char *hf_pr_type_name(enum hf_pr_type type)
{
    static const char *const names[] = {
        [HF_PR_WRITE_EXCLUSIVE] = "write-exclusive",
        [HF_PR_EXCLUSIVE_ACCESS] = "exclusive-access",
        [HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY] = "write-exclusive-registrants-only",
        [HF_PR_EXCLUSIVE_ACCESS_REGISTRANTS_ONLY] = "exclusive-access-registrants-only",
        [HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS] = "write-exclusive-all-registrants",
        [HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS] = "exclusive-access-all-registrants",
    };
    return (size_t)type < ARRAY_SIZE(names) ? names[type] : NULL;
}

bool pr_type_is_all_registrants(enum hf_pr_type type)
{
    return type == HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS ||
           type == HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS;
}

bool pr_type_is_sole(enum hf_pr_type type)
{
    return type == HF_PR_WRITE_EXCLUSIVE || type == HF_PR_EXCLUSIVE_ACCESS;
}

const char *pr_query_name(enum hf_pr_query query)
{
    static const char *const names[] = {"READ KEYS", "READ RESERVATION", "REPORT CAPABILITIES",
                                        "READ FULL STATUS"};
    return (size_t)query < ARRAY_SIZE(names) ? names[query] : NULL;
}

void pr_in_cdb(uint8_t cdb[PR_CDB_SIZE], enum hf_pr_query query, uint16_t room)
{
    memset(cdb, 0, PR_CDB_SIZE);
    cdb[0] = OPCODE;
    cdb[1] = (uint8_t)query;
    put_be16(cdb + 7, room);
}

uint16_t pr_in_first_room(enum hf_pr_query query)
{
    /* LIO counts only the descriptors that fit, so a short full status would look whole. */
    return query == HF_PR_FULL_STATUS ? PR_IN_MAX_LENGTH : FIRST_ROOM;
}

static uint64_t whole_length(const uint8_t *data)
{
    return HEADER_SIZE + (uint64_t)get_be32(data + 4);
}

uint16_t pr_in_more_room(enum hf_pr_query query, const uint8_t *data, size_t length, uint16_t room)
{
    if (query != HF_PR_READ_KEYS || length < HEADER_SIZE || room == PR_IN_MAX_LENGTH)
        return 0;
    /* An answer that fills the room exactly may come from a device that counts what fitted. */
    const uint64_t whole = whole_length(data);
    if (whole + KEY_SIZE <= room)
        return 0;
    return (uint16_t)MIN(2 * whole, PR_IN_MAX_LENGTH);
}

static struct hf_pr_report *report_new(const uint8_t *data, size_t entries, size_t text_size)
{
    struct hf_pr_report *report =
        calloc(1, sizeof(*report) + entries * sizeof(report->entries[0]) + text_size);
    if (report)
        report->summary = (struct hf_pr_summary){.generation = get_be32(data), .entries = entries};
    return report;
}

static struct hf_pr_report *decode_capabilities(const uint8_t *data)
{
    struct hf_pr_report *report = report_new(data, 0, 0);
    if (!report)
        return NULL;
    const bool types_valid = data[3] & 0x80;
    report->summary = (struct hf_pr_summary){
        .flags = (data[2] & 0x01 ? HF_PR_APTPL : 0U) | (data[2] & 0x04 ? HF_PR_ALL_TG_PT : 0U) |
                 (data[2] & 0x08 ? HF_PR_SPEC_I_PT : 0U),
        .types = types_valid ? (data[4] & 0xeaU) | (data[5] & 0x01U) << 8 : 0,
        .aptpl_active = data[3] & 0x01,
    };
    return report;
}

static struct hf_pr_report *decode_keys(const uint8_t *data, size_t length)
{
    struct hf_pr_report *report = report_new(data, (length - HEADER_SIZE) / KEY_SIZE, 0);
    for (size_t i = 0; report && i < report->summary.entries; i++)
        report->entries[i].key = get_be64(data + HEADER_SIZE + i * KEY_SIZE);
    return report;
}

static struct hf_pr_report *decode_reservation(const uint8_t *data, size_t length)
{
    const bool reserved = length > HEADER_SIZE;
    struct hf_pr_report *report = report_new(data, reserved, 0);
    if (report && reserved) {
        report->entries[0].key = get_be64(data + HEADER_SIZE);
        report->entries[0].type = data[HEADER_SIZE + 13] & 0x0f;
    }
    return report;
}

static void name_in_hex(char *name, size_t size, const char *kind, const uint8_t *id, size_t length)
{
    size_t used = (size_t)snprintf(name, size, "%s 0x", kind);
    for (size_t i = 0; i < length; i++)
        used += (size_t)snprintf(name + used, size - used, "%02x", id[i]);
}

static size_t name_size(size_t transport_id_length)
{
    return transport_id_length * ESCAPED_BYTE + NAME_MARGIN;
}

/* SPC-4 7.6.4. `name` has name_size() bytes. */
static void decode_transport_id(char *name, const uint8_t *id, size_t length)
{
    const size_t size = name_size(length);
    const int protocol = length >= 4 ? id[0] & 0x0f : -1;
    if (protocol == PROTOCOL_ISCSI)
        escape_text(name, size, id + 4, strnlen((const char *)id + 4, length - 4));
    else if (protocol == PROTOCOL_FIBRE_CHANNEL && length >= MIN_TRANSPORT_ID)
        name_in_hex(name, size, "Fibre Channel", id + 8, 8);
    else if (protocol == PROTOCOL_SAS && length >= MIN_TRANSPORT_ID)
        name_in_hex(name, size, "SAS", id + 4, 8);
    else if (protocol == PROTOCOL_SRP && length >= MIN_TRANSPORT_ID)
        name_in_hex(name, size, "SRP", id + 8, 16);
    else
        name_in_hex(name, size, "TransportID", id, length);
}

/* False when the descriptors do not fill the answer exactly. */
static bool count_descriptors(const uint8_t *data, size_t length, size_t *count, size_t *text_size)
{
    for (size_t at = HEADER_SIZE; at < length; (*count)++) {
        if (length - at < DESCRIPTOR_SIZE)
            return false;
        const uint32_t id_length = get_be32(data + at + 20);
        at += DESCRIPTOR_SIZE;
        if (id_length > length - at)
            return false;
        at += id_length;
        *text_size += name_size(id_length);
    }
    return true;
}

static struct hf_pr_report *decode_full_status(const uint8_t *data, size_t count, size_t text_size)
{
    struct hf_pr_report *report = report_new(data, count, text_size);
    if (!report)
        return NULL;
    char *name = (char *)(report->entries + count);
    const uint8_t *descriptor = data + HEADER_SIZE;
    for (size_t i = 0; i < count; i++) {
        const uint32_t id_length = get_be32(descriptor + 20);
        const bool holds = descriptor[12] & 0x01;
        report->entries[i] = (struct hf_pr_entry){
            .key = get_be64(descriptor),
            .type = holds ? descriptor[13] & 0x0f : HF_PR_NONE,
            .all_target_ports = descriptor[12] & 0x02,
            .relative_port = get_be16(descriptor + 18),
            .initiator = name,
        };
        decode_transport_id(name, descriptor + DESCRIPTOR_SIZE, id_length);
        name += name_size(id_length);
        descriptor += DESCRIPTOR_SIZE + id_length;
    }
    return report;
}

static enum hf_status refuse_malformed(enum hf_pr_query query, struct hf_error *error)
{
    return error_set(error, HF_ERR_PROTOCOL, "the device's answer to %s is malformed",
                     pr_query_name(query));
}

static enum hf_status decode_list(enum hf_pr_query query, const uint8_t *data, size_t length,
                                  struct hf_pr_report **report, struct hf_error *error)
{
    const uint64_t whole = whole_length(data);
    /* Where no further descriptor would have fitted, LIO may have left some out. */
    const size_t margin = query == HF_PR_FULL_STATUS ? DESCRIPTOR_SIZE + PR_MAX_TRANSPORT_ID : 0;
    if (whole + margin > PR_IN_MAX_LENGTH)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "%s lists more than the %d bytes that a command can carry; remove the "
                         "registrations that are no longer needed",
                         pr_query_name(query), PR_IN_MAX_LENGTH);
    if (whole > length)
        return error_set(error, HF_ERR_PROTOCOL,
                         "the device sent only %zu of the %zu bytes of its answer to %s", length,
                         (size_t)whole, pr_query_name(query));

    size_t count = 0;
    size_t text_size = 0;
    if (query == HF_PR_READ_KEYS && whole % KEY_SIZE == 0)
        *report = decode_keys(data, whole);
    else if (query == HF_PR_READ_RESERVATION &&
             (whole == HEADER_SIZE || whole >= HEADER_SIZE + RESERVATION_SIZE))
        *report = decode_reservation(data, whole);
    else if (query == HF_PR_FULL_STATUS && count_descriptors(data, whole, &count, &text_size))
        *report = decode_full_status(data, count, text_size);
    else
        return refuse_malformed(query, error);
    return *report ? HF_OK : error_no_memory(error);
}

enum hf_status pr_in_decode(enum hf_pr_query query, const uint8_t *data, size_t length,
                            struct hf_pr_report **report, struct hf_error *error)
{
    *report = NULL;
    if (length < HEADER_SIZE)
        return refuse_malformed(query, error);
    if (query != HF_PR_CAPABILITIES)
        return decode_list(query, data, length, report, error);
    *report = decode_capabilities(data);
    return *report ? HF_OK : error_no_memory(error);
}

uint32_t pr_count_key(const struct hf_pr_report *report, uint64_t key)
{
    uint32_t count = 0;
    for (size_t i = 0; i < report->summary.entries; i++)
        count += report->entries[i].key == key;
    return count;
}

const struct hf_pr_summary *hf_pr_summary(const struct hf_pr_report *report)
{
    return &report->summary;
}

const struct hf_pr_entry *hf_pr_entry(const struct hf_pr_report *report, size_t index)
{
    return index < report->summary.entries ? &report->entries[index] : NULL;
}

void hf_pr_report_free(struct hf_pr_report *report)
{
    free(report);
}
