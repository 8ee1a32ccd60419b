/* Spells a PDU for the trace, without its secrets. */
#include "wire/trace.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/escape.h"
#include "base/util.h"
#include "wire/pdu.h"

enum notation {
    DECIMAL,
    HEX,
};

struct field {
    const char *name;
    uint8_t offset, size;
    enum notation notation;
    uint8_t mask; /* for a part of one byte; 0 for all of it */
};

struct layout {
    const char *name;
    const char *flags; /* a letter for each bit of byte 1, from the top; '.' for none */
    struct field fields[11];
};

/* clang-format off */
#define NUMBER(name, offset, size) {name, offset, size, DECIMAL, 0}
#define BYTES(name, offset, size)  {name, offset, size, HEX, 0}
#define BITS(name, mask)           {name, BHS_FLAGS, 1, DECIMAL, mask}
/* clang-format on */
#define LUN         BYTES("lun", BHS_LUN, LUN_SIZE)
#define ITT         BYTES("itt", BHS_ITT, 4)
#define TTT         BYTES("ttt", BHS_TTT, 4)
#define EXP_STAT_SN NUMBER("exp_stat_sn", BHS_EXP_STAT_SN, 4)
#define REQUEST     NUMBER("cmd_sn", BHS_CMD_SN, 4), EXP_STAT_SN
#define RESPONSE                                                                                   \
    NUMBER("stat_sn", BHS_STAT_SN, 4), NUMBER("exp_cmd_sn", BHS_EXP_CMD_SN, 4),                    \
        NUMBER("max_cmd_sn", BHS_MAX_CMD_SN, 4)
#define DATA_SN NUMBER("data_sn", BHS_DATA_SN, 4)
#define OFFSET  NUMBER("offset", BHS_BUFFER_OFFSET, 4)
#define OUTCOME NUMBER("response", BHS_RESPONSE, 1)
#define STATUS  BYTES("status", BHS_STATUS, 1), NUMBER("residual", BHS_RESIDUAL, 4)
#define LOGIN                                                                                      \
    BITS("csg", 0x0c), BITS("nsg", 0x03), BYTES("isid", BHS_ISID, ISID_SIZE),                      \
        NUMBER("tsih", BHS_TSIH, 2), ITT

static const struct layout layouts[OPCODE_MASK + 1] = {
    [OP_NOP_OUT] = {"NOP-Out", "", {ITT, TTT, REQUEST}},
    [OP_SCSI_COMMAND] = {"SCSI Command",
                         "FRW",
                         {LUN, ITT, REQUEST, NUMBER("expected", BHS_EXPECTED_LENGTH, 4),
                          BYTES("cdb", BHS_CDB, CDB_SIZE)}},
    [OP_TMF_REQUEST] = {"Task Management Request",
                        "",
                        {BITS("function", 0x7f), LUN, ITT,
                         BYTES("referenced", BHS_REFERENCED_TAG, 4), REQUEST,
                         NUMBER("ref_cmd_sn", BHS_REF_CMD_SN, 4),
                         NUMBER("exp_data_sn", BHS_EXP_DATA_SN, 4)}},
    [OP_LOGIN_REQUEST] = {"Login Request", "TC", {LOGIN, NUMBER("cid", BHS_CID, 2), REQUEST}},
    [OP_TEXT_REQUEST] = {"Text Request", "FC", {ITT, TTT, REQUEST}},
    [OP_DATA_OUT] = {"Data-Out", "F", {ITT, TTT, EXP_STAT_SN, DATA_SN, OFFSET}},
    [OP_LOGOUT_REQUEST] = {"Logout Request",
                           "",
                           {BITS("reason", 0x7f), ITT, NUMBER("cid", BHS_CID, 2), REQUEST}},
    [OP_SNACK] = {"SNACK",
                  "",
                  {BITS("type", 0x0f), ITT, TTT, EXP_STAT_SN, NUMBER("beg_run", BHS_BEG_RUN, 4),
                   NUMBER("run_length", BHS_RUN_LENGTH, 4)}},
    [OP_NOP_IN] = {"NOP-In", "", {ITT, TTT, RESPONSE}},
    [OP_SCSI_RESPONSE] = {"SCSI Response",
                          "...ouOU",
                          {ITT, OUTCOME, STATUS, RESPONSE,
                           NUMBER("exp_data_sn", BHS_EXP_DATA_SN, 4)}},
    [OP_TMF_RESPONSE] = {"Task Management Response", "", {ITT, OUTCOME, RESPONSE}},
    [OP_LOGIN_RESPONSE] = {"Login Response",
                           "TC",
                           {LOGIN, BYTES("status", BHS_STATUS_CLASS, 2), RESPONSE}},
    [OP_TEXT_RESPONSE] = {"Text Response", "FC", {ITT, TTT, RESPONSE}},
    [OP_DATA_IN] = {"Data-In", "FA...OUS", {ITT, TTT, DATA_SN, OFFSET, STATUS, RESPONSE}},
    [OP_LOGOUT_RESPONSE] = {"Logout Response",
                            "",
                            {ITT, OUTCOME, NUMBER("time2wait", BHS_TIME2WAIT, 2),
                             NUMBER("time2retain", BHS_TIME2RETAIN, 2), RESPONSE}},
    [OP_R2T] = {"R2T",
                "",
                {ITT, TTT, NUMBER("r2t_sn", BHS_R2T_SN, 4), OFFSET,
                 NUMBER("desired", BHS_DESIRED_LENGTH, 4), RESPONSE}},
    [OP_ASYNC_MESSAGE] = {"Async Message",
                          "",
                          {NUMBER("event", BHS_ASYNC_EVENT, 1), LUN,
                           NUMBER("parameter1", BHS_ASYNC_PARAMETER1, 2),
                           NUMBER("parameter2", BHS_ASYNC_PARAMETER2, 2),
                           NUMBER("parameter3", BHS_ASYNC_PARAMETER3, 2), RESPONSE}},
    [OP_REJECT] = {"Reject", "", {BYTES("reason", BHS_RESPONSE, 1), RESPONSE}},
};

struct line {
    char *end;
    size_t room; /* at least 1, for the NUL */
};

static void advance(struct line *line)
{
    const size_t length = strlen(line->end);
    line->end += length;
    line->room -= length;
}

PRINTF_LIKE(2, 3) static void put(struct line *line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line->end, line->room, format, arguments);
    va_end(arguments);
    advance(line);
}

static void put_field(struct line *line, const struct field *field, const uint8_t *bhs)
{
    const uint8_t *bytes = bhs + field->offset;
    if (field->notation == HEX) {
        put(line, " %s=0x", field->name);
        for (size_t i = 0; i < field->size; i++)
            put(line, "%02x", bytes[i]);
        return;
    }
    uint32_t value = 0;
    for (size_t i = 0; i < field->size; i++)
        value = value << 8 | bytes[i];
    if (field->mask)
        value = (value & field->mask) >> __builtin_ctz(field->mask);
    put(line, " %s=%" PRIu32, field->name, value);
}

static void put_flags(struct line *line, const char *letters, const uint8_t *bhs)
{
    char set[10] = "";
    size_t count = 0;
    if (bhs[BHS_OPCODE] & OPCODE_IMMEDIATE)
        set[count++] = 'I';
    for (size_t i = 0; letters[i]; i++)
        if (letters[i] != '.' && (bhs[BHS_FLAGS] & 0x80 >> i))
            set[count++] = letters[i];
    if (count > 0)
        put(line, " [%s]", set);
}

/* A challenge and its response allow guessing offline. The key may have begun a PDU earlier. */
static bool may_be_sensitive(const uint8_t *key, size_t length)
{
    static const char sensitive[][sizeof("CHAP_R")] = {"CHAP_R", "CHAP_C"};
    const size_t whole = sizeof(sensitive[0]) - 1;
    for (size_t i = 0; i < ARRAY_SIZE(sensitive); i++)
        if (length <= whole && memcmp(sensitive[i] + whole - length, key, length) == 0)
            return true;
    return false;
}

static void put_pair(struct line *line, const uint8_t *pair, size_t length)
{
    /* Without a value this may be the rest of a response, whose base64 ends in '='. */
    const uint8_t *equals = memchr(pair, '=', length);
    if (!equals || equals == pair + length - 1 || equals[1] == '=') {
        put(line, " (%zu bytes)", length);
        return;
    }
    const size_t key_length = (size_t)(equals - pair);
    const bool hidden = may_be_sensitive(pair, key_length);
    put(line, " ");
    escape_text(line->end, line->room, pair, hidden ? key_length : length);
    advance(line);
    if (hidden)
        put(line, "=(hidden)");
}

static void put_text(struct line *line, const uint8_t *text, size_t length)
{
    for (size_t at = 0; at < length && line->room > 1;) {
        const size_t pair_length = strnlen((const char *)text + at, length - at);
        if (pair_length > 0)
            put_pair(line, text + at, pair_length);
        at += pair_length + 1;
    }
}

static bool carries_text(enum opcode opcode)
{
    return opcode == OP_LOGIN_REQUEST || opcode == OP_LOGIN_RESPONSE || opcode == OP_TEXT_REQUEST ||
           opcode == OP_TEXT_RESPONSE;
}

void pdu_describe(char *line, size_t size, const uint8_t *bhs, const uint8_t *data)
{
    if (size == 0)
        return;
    line[0] = '\0';
    struct line out = {line, size};
    const struct layout *layout = &layouts[pdu_opcode(bhs)];
    if (layout->name) {
        put(&out, "%s", layout->name);
        put_flags(&out, layout->flags, bhs);
    } else {
        put(&out, "Opcode 0x%02x", pdu_opcode(bhs));
    }
    for (size_t i = 0; i < ARRAY_SIZE(layout->fields) && layout->fields[i].name; i++)
        put_field(&out, &layout->fields[i], bhs);
    if (pdu_data_length(bhs) > 0)
        put(&out, " length=%" PRIu32, pdu_data_length(bhs));
    if (data && carries_text(pdu_opcode(bhs)))
        put_text(&out, data, pdu_data_length(bhs));
}
