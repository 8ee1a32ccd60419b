/* The array's side of a login, and of SendTargets. It asks for no authentication. */
#include <stdarg.h>
#include <stdio.h>

#include "array/internal.h"
#include "faults/faults.h"

#define DEAD_SESSION_TIME (15 * SECOND)

enum {
    FULL_FEATURE_PHASE = 3,
    NO_SUCH_SESSION = 0x020a,
    OUT_OF_RESOURCES = 0x0302,
};

struct text {
    char bytes[2 * KIB];
    uint32_t length;
};

static PRINTF_LIKE(2, 3) void add(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text->length += (uint32_t)vsnprintf(text->bytes + text->length,
                                        sizeof(text->bytes) - text->length, format, arguments) +
                    1;
    va_end(arguments);
}

static uint32_t tag_of(const struct portal_plan *portal)
{
    return (uint32_t)portal->tag + array.tag_shift;
}

/* The value, if the pair has this key. */
static const char *value_of(const char *pair, const char *key)
{
    while (*key && *key == *pair)
        key++, pair++;
    return !*key && *pair == '=' ? pair + 1 : NULL;
}

static void answer_key(struct session *session, const char *pair, struct text *reply)
{
    static const char *const fixed[][2] = {
        {"AuthMethod", "None"},      {"HeaderDigest", "None"},       {"DataDigest", "None"},
        {"MaxConnections", "1"},     {"MaxBurstLength", "65536"},    {"FirstBurstLength", "2048"},
        {"DefaultTime2Retain", "0"}, {"MaxOutstandingR2T", "1"},     {"ErrorRecoveryLevel", "0"},
        {"DataPDUInOrder", "Yes"},   {"DataSequenceInOrder", "Yes"},
    };
    const struct habits *habits = &scenario.habits;
    const char *value;
    for (size_t i = 0; i < ARRAY_SIZE(fixed); i++) {
        if (value_of(pair, fixed[i][0])) {
            add(reply, "%s=%s", fixed[i][0], fixed[i][1]);
            return;
        }
    }
    if ((value = value_of(pair, "SessionType"))) {
        session->is_discovery = strcmp(value, "Discovery") == 0;
    } else if (value_of(pair, "TargetName")) {
        add(reply, "TargetPortalGroupTag=%u", tag_of(session->portal));
    } else if ((value = value_of(pair, "ImmediateData"))) {
        session->immediate_data = *value == 'Y' && habits->immediate_data;
        add(reply, "ImmediateData=%s", session->immediate_data ? "Yes" : "No");
    } else if ((value = value_of(pair, "InitialR2T"))) {
        session->initial_r2t = *value == 'Y' || habits->initial_r2t;
        add(reply, "InitialR2T=%s", session->initial_r2t ? "Yes" : "No");
    } else if (value_of(pair, "DefaultTime2Wait")) {
        add(reply, "DefaultTime2Wait=%u", habits->time2wait);
    } else if ((value = value_of(pair, "MaxRecvDataSegmentLength"))) {
        session->segment_length = (uint32_t)strtoul(value, NULL, 10);
        add(reply, "MaxRecvDataSegmentLength=1024");
    } else if (!value_of(pair, "InitiatorName") && !value_of(pair, "InitiatorAlias")) {
        add(reply, "%.*s=NotUnderstood", (int)strcspn(pair, "="), pair);
    }
}

/* One that the array has long heard nothing from does not count, as its pings would have ended it.
 */
static bool has_another_session(const struct session *session)
{
    EACH_SESSION(other) {
        struct wire *wire = other->wire;
        if (other == session || wire->host != session->wire->host || !other->is_identified ||
            other->is_discovery || memcmp(other->isid, session->isid, ISID_SIZE) == 0)
            continue;
        if (!wire->is_closed || now() < other->heard_at + DEAD_SESSION_TIME) {
            if (wire->is_stalled && wire->is_closed)
                faults_note_aftermath(wire->host);
            return true;
        }
        session_end(other);
    }
    return false;
}

static uint8_t *respond(struct session *session, const uint8_t *request, const struct text *reply)
{
    uint8_t *response =
        session_answer(session, OP_LOGIN_RESPONSE, request, reply->bytes, reply->length);
    response[BHS_FLAGS] = request[BHS_FLAGS];
    memcpy(response + BHS_ISID, request + BHS_ISID, ISID_SIZE);
    put_be16(response + BHS_TSIH, session->tsih);
    return response;
}

static void refuse(struct session *session, const uint8_t *request, uint16_t status)
{
    static const struct text nothing;
    uint8_t *response = respond(session, request, &nothing);
    response[BHS_FLAGS] &= 0x0c; /* the stage alone */
    put_be16(response + BHS_STATUS_CLASS, status);
    session_end(session);
}

static void open_session(struct session *session)
{
    session->state = SESSION_OPEN;
    session->tsih = (uint16_t)(array.last_tsih++ % UINT16_MAX + 1);
    if (session->is_discovery)
        return;
    for (uint32_t lun = 0; lun < scenario.lun_count && scenario.habits.greets_with_reset; lun++)
        session_alert(session, lun, WAS_POWERED_ON);
    reservations_greet(session);
    TELL(DETAIL_COMMANDS, "array", "connection %u: a session through portal %u, ISID %08x%04x",
         session->wire->number, session->wire->portal + 1, get_be32(session->isid),
         get_be16(session->isid + 4));
}

/* The last request of a login. False when it is not to be answered now. */
static bool admit(struct session *session, const struct packet *packet)
{
    if (scenario.habits.allows_one_session && !session->is_discovery &&
        has_another_session(session)) {
        refuse(session, packet->bytes, OUT_OF_RESOURCES);
        return false;
    }
    if (!session->is_identified)
        session_replace_others(session);
    session->is_identified = true;
    if (scenario.habits.succession == LOGIN_WAITS && session_inherits_tasks(session)) {
        session->postponed = packet;
        return false;
    }
    open_session(session);
    return true;
}

void login_receive(struct session *session, const struct packet *packet)
{
    const uint8_t *request = packet->bytes;
    if (get_be16(request + BHS_TSIH) != 0) {
        refuse(session, request, NO_SUCH_SESSION);
        return;
    }
    memcpy(session->isid, request + BHS_ISID, ISID_SIZE);
    struct text reply;
    reply.length = 0;
    const char *pairs = (const char *)request + BHS_SIZE;
    for (size_t at = 0; at < pdu_data_length(request); at += strlen(pairs + at) + 1)
        answer_key(session, pairs + at, &reply);
    const bool is_last =
        pdu_has(request, FLAG_TRANSIT) && (request[BHS_FLAGS] & 3) == FULL_FEATURE_PHASE;
    if (!is_last || admit(session, packet))
        respond(session, request, &reply);
}

void text_receive(struct session *session, const struct packet *packet)
{
    struct text reply = {0};
    add(&reply, "TargetName=" TARGET_NAME);
    for (uint32_t i = 0; i < scenario.portal_count; i++)
        add(&reply, "TargetAddress=127.0.0.%u:3260,%u", i + 1, tag_of(&scenario.portals[i]));
    pdu_put(session_answer(session, OP_TEXT_RESPONSE, packet->bytes, reply.bytes, reply.length),
            BHS_TTT, RESERVED_TAG);
}
