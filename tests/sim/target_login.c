/* Just enough of a login to make, join and reinstate (6.3.1). */
#include <stdio.h>

#include "sim/sim.h"

enum {
    STATUS_MOVED = 0x0101,
    STATUS_TOO_MANY_CONNECTIONS = 0x0206,
    STATUS_NO_SESSION = 0x020a,
    STAGE_BITS = 0x0f,
    NEXT_STAGE_BITS = 0x03,
    OPERATIONAL_STAGE = 1 << 2,
};

enum result_function {
    RESULT_MINIMUM,
    RESULT_MAXIMUM,
    RESULT_AND,
    RESULT_OR,
    RESULT_DIGEST,
};

static const struct key {
    const char *name;
    size_t field;
    enum result_function function;
    uint32_t fallback;
} keys[] = {
#define FIELD(name) offsetof(struct params, name)
    {"HeaderDigest", FIELD(header_digest), RESULT_DIGEST, DIGEST_NONE},
    {"DataDigest", FIELD(data_digest), RESULT_DIGEST, DIGEST_NONE},
    {"MaxConnections", FIELD(max_connections), RESULT_MINIMUM, 1},
    {"InitialR2T", FIELD(initial_r2t), RESULT_OR, 1},
    {"ImmediateData", FIELD(immediate_data), RESULT_AND, 1},
    {"MaxBurstLength", FIELD(max_burst_length), RESULT_MINIMUM, 262144},
    {"FirstBurstLength", FIELD(first_burst_length), RESULT_MINIMUM, 65536},
    {"DefaultTime2Wait", FIELD(default_time2wait), RESULT_MAXIMUM, 2},
    {"DefaultTime2Retain", FIELD(default_time2retain), RESULT_MINIMUM, 20},
    {"MaxOutstandingR2T", FIELD(max_outstanding_r2t), RESULT_MINIMUM, 1},
    {"DataPDUInOrder", FIELD(data_pdu_in_order), RESULT_OR, 1},
    {"DataSequenceInOrder", FIELD(data_sequence_in_order), RESULT_OR, 1},
    {"ErrorRecoveryLevel", FIELD(error_recovery_level), RESULT_MINIMUM, 0},
#undef FIELD
};

struct text {
    char bytes[1024];
    uint32_t length;
};

static void add(struct text *text, const char *key, const char *value)
{
    char *end = text->bytes + text->length;
    text->length +=
        1 + (uint32_t)snprintf(end, sizeof(text->bytes) - text->length, "%s=%s", key, value);
}

static void add_number(struct text *text, const char *key, uint32_t value)
{
    char digits[16];
    snprintf(digits, sizeof(digits), "%u", value);
    add(text, key, digits);
}

static uint32_t *field(struct params *params, const struct key *key)
{
    return (uint32_t *)((char *)params + key->field);
}

static uint32_t settle(const struct key *key, uint32_t ours, const char *offer, struct text *text)
{
    const uint32_t number = (uint32_t)strtoul(offer, NULL, 0);
    const bool yes = strcmp(offer, "Yes") == 0;
    uint32_t result;
    if (key->function == RESULT_DIGEST) {
        result = ours == DIGEST_CRC32C && strstr(offer, "CRC32C") ? DIGEST_CRC32C : DIGEST_NONE;
        add(text, key->name, result == DIGEST_CRC32C ? "CRC32C" : "None");
    } else if (key->function == RESULT_AND || key->function == RESULT_OR) {
        result = key->function == RESULT_AND ? ours && yes : ours || yes;
        add(text, key->name, result ? "Yes" : "No");
    } else {
        result = key->function == RESULT_MINIMUM ? MIN(ours, number) : MAX(ours, number);
        add_number(text, key->name, result);
    }
    return result;
}

static void negotiate(struct target_connection *connection, const struct packet *request,
                      struct text *text)
{
    struct sim *sim = connection->sim;
    const bool leading = get_be16(request->bhs + BHS_TSIH) == 0;
    for (const struct key *key = keys; key < keys + ARRAY_SIZE(keys); key++) {
        const char *offer = packet_key(request, key->name);
        if (!connection->greeted)
            *field(&connection->params, key) = key->fallback;
        if (!offer)
            continue;
        REQUIRE(sim, leading || key->function == RESULT_DIGEST,
                "6.3.3: %s is offered outside the leading login", key->name);
        *field(&connection->params, key) =
            settle(key, *field(&sim->scenario.target, key), offer, text);
    }

    const char *length = packet_key(request, "MaxRecvDataSegmentLength");
    if (length)
        connection->segment_length = (uint32_t)strtoul(length, NULL, 0);
    if (packet_key(request, "AuthMethod"))
        add(text, "AuthMethod", "None");
    if (!connection->greeted)
        add(text, "TargetPortalGroupTag", "1");
    if (!connection->declared && (request->bhs[BHS_FLAGS] & OPERATIONAL_STAGE)) {
        add_number(text, "MaxRecvDataSegmentLength",
                   sim->scenario.target.max_recv_data_segment_length);
        connection->declared = true;
    }
    connection->greeted = true;
}

static void begin_session(struct target_connection *connection, const struct packet *request)
{
    struct target *target = &connection->sim->target;
    target_end_session(connection->sim);
    target->tsih = ++target->last_tsih;
    target->params = connection->params;
    target->exp_cmd_sn = packet_get(request, BHS_CMD_SN);
    target->max_cmd_sn = target->exp_cmd_sn - 1;
}

/* Returns the login's status. The implicit logout comes as late as it may. */
static uint16_t join_session(struct target_connection *connection)
{
    struct sim *sim = connection->sim;
    const struct params *params = &sim->target.params;
    struct target_connection *old = target_find_cid(sim, connection->cid);
    const uint32_t others =
        target_count_connections(sim, TARGET_LOGGED_IN) - (old && old->state == TARGET_LOGGED_IN);
    if (others >= params->max_connections)
        return STATUS_TOO_MANY_CONNECTIONS;
    if (old) {
        uint64_t retention = params->default_time2retain * SECOND;
        if (old->state == TARGET_CLEANUP_WAIT)
            retention = MAX(retention, old->due - sim->now);
        target_clean_up(old, connection->old_exp_stat_sn,
                        params->error_recovery_level == 2 ? retention : 0);
    }
    return 0;
}

static uint16_t decide(struct target_connection *connection, const struct packet *request,
                       bool last, struct text *text)
{
    struct sim *sim = connection->sim;
    const uint16_t tsih = get_be16(request->bhs + BHS_TSIH);
    if (tsih != 0 && tsih != sim->target.tsih)
        return STATUS_NO_SESSION;
    if (faults_strike(sim, FAULT_LOGIN_REFUSED))
        return sim->scenario.habits.login_refusal;
    if (faults_strike(sim, FAULT_REDIRECT)) {
        if (sim->faults.struck[FAULT_REDIRECT] > 2)
            faults_excuse(sim, REMEDY_ANY);
        add(text, "TargetAddress", "127.0.0.1:3,1");
        return STATUS_MOVED;
    }
    negotiate(connection, request, text);
    /* A login that the initiator has given up on may come late, and evict its successor. */
    if (last && connection->channel->state == CHANNEL_CLOSED)
        faults_excuse(sim, REMEDY_ANY);
    if (last && tsih == 0)
        begin_session(connection, request);
    return last && tsih != 0 ? join_session(connection) : 0;
}

void target_login(struct target_connection *connection, const struct packet *request)
{
    struct sim *sim = connection->sim;
    const uint8_t flags = request->bhs[BHS_FLAGS];
    const bool last =
        (flags & FLAG_TRANSIT) && (flags & NEXT_STAGE_BITS) == LOGIN_STAGE_FULL_FEATURE;
    if (!connection->greeted) {
        connection->cid = get_be16(request->bhs + BHS_CID);
        connection->old_exp_stat_sn = packet_get(request, BHS_EXP_STAT_SN);
    }

    struct text text = {.length = 0};
    const uint16_t status = decide(connection, request, last, &text);
    struct packet *response = target_reply(OP_LOGIN_RESPONSE, request, text.bytes, text.length);
    response->bhs[BHS_FLAGS] = status ? 0 : flags & (FLAG_TRANSIT | STAGE_BITS);
    memcpy(response->bhs + BHS_ISID, request->bhs + BHS_ISID, ISID_SIZE + 2);
    put_be16(response->bhs + BHS_STATUS_CLASS, status);
    if (last && !status)
        put_be16(response->bhs + BHS_TSIH, sim->target.tsih);
    target_send(connection, response);

    if (status) {
        target_lose_connection(connection);
    } else if (last) {
        connection->state = TARGET_LOGGED_IN;
        connection->framing = (struct framing){connection->params.header_digest == DIGEST_CRC32C,
                                               connection->params.data_digest == DIGEST_CRC32C};
        connection->fence = connection->stat_sn;
        packets_free(&connection->statuses);
    }
}
