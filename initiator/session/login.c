/* Takes one connection through the stages of a login. */
#include "session/login.h"

#include "session/login_auth.h"
#include "session/login_status.h"
#include "session/negotiation.h"

/* The codes of CSG and NSG (RFC 7143 11.12.3). */
enum stage {
    STAGE_SECURITY = 0,
    STAGE_OPERATIONAL = 1,
    STAGE_FULL_FEATURE = 3,
};

struct login {
    struct login_request request;
    struct login_result result;
    enum stage stage;
    struct auth auth;
    struct negotiation negotiation;

    struct text_buffer out;
    size_t out_sent;
    struct text_buffer in;
    bool asked_transit;
    uint32_t rounds, pdus;
};

static void begin_operational_stage(struct login *login)
{
    login->stage = STAGE_OPERATIONAL;
    negotiation_offer(&login->negotiation, &login->out);
    login->result.hangup_advice = "it may object to an offer: see its log, and try without --set "
                                  "and with --erl 0";
}

/*
 * gotgt reads SessionType only in the operational stage, and so takes a discovery session for a
 * normal one. A normal session that fails before that stage has another reason.
 */
static bool skipping_security_may_help(const struct login *login)
{
    return auth_is_dispensable(&login->auth) &&
           (login->negotiation.discovery || login->stage == STAGE_OPERATIONAL);
}

struct login *login_new(const struct login_request *request)
{
    struct login *login = calloc(1, sizeof(*login));
    if (!login)
        return NULL;
    const struct session_config *config = request->config;
    const bool discovery = config->target_name[0] == '\0';
    login->request = *request;
    login->result.portal_group = -1;
    login->in.limit = login->out.limit = MAX_LOGIN_TEXT;
    negotiation_init(&login->negotiation, &config->offer, request->session_params, discovery);

    text_add(&login->out, "InitiatorName", config->initiator_name);
    if (!discovery)
        text_add(&login->out, "TargetName", config->target_name);
    /* 13.21 keeps this key to the leading login, but LIO refuses any login without it. */
    text_add(&login->out, "SessionType", discovery ? "Discovery" : "Normal");
    auth_start(&login->auth, request, &login->out);
    login->result.hangup_advice = auth_hangup_advice(&login->auth);
    login->result.skipping_security_may_help = skipping_security_may_help(login);
    if (auth_is_skipped(&login->auth))
        begin_operational_stage(login);
    if (login->out.fault != TEXT_INTACT) {
        login_free(login);
        return NULL;
    }
    return login;
}

void login_free(struct login *login)
{
    if (!login)
        return;
    text_release(&login->in);
    text_release(&login->out);
    free(login);
}

const struct login_result *login_result(const struct login *login)
{
    return &login->result;
}

static enum stage next_stage(const struct login *login)
{
    return login->stage == STAGE_SECURITY ? STAGE_OPERATIONAL : STAGE_FULL_FEATURE;
}

const uint8_t *login_next_pdu(struct login *login, uint8_t bhs[BHS_SIZE])
{
    const struct login_request *request = &login->request;
    const size_t unsent = login->out.length - login->out_sent;
    const size_t length = MIN(unsent, DEFAULT_SEGMENT_LENGTH);
    const char *data = login->out.bytes + login->out_sent;
    login->out_sent += length;
    login->asked_transit =
        length == unsent && (login->stage != STAGE_SECURITY || auth_may_end(&login->auth));

    memset(bhs, 0, BHS_SIZE);
    bhs[BHS_OPCODE] = OP_LOGIN_REQUEST | OPCODE_IMMEDIATE;
    bhs[BHS_FLAGS] = (uint8_t)(login->stage << 2);
    if (length < unsent)
        bhs[BHS_FLAGS] |= FLAG_CONTINUE;
    if (login->asked_transit)
        bhs[BHS_FLAGS] |= (uint8_t)(FLAG_TRANSIT | next_stage(login));
    put_be24(bhs + BHS_DATA_LENGTH, (uint32_t)length);
    memcpy(bhs + BHS_ISID, request->config->isid, ISID_SIZE);
    put_be16(bhs + BHS_TSIH, request->tsih);
    pdu_put(bhs, BHS_ITT, request->itt);
    put_be16(bhs + BHS_CID, request->cid);
    pdu_put(bhs, BHS_CMD_SN, request->cmd_sn);
    pdu_put(bhs, BHS_EXP_STAT_SN, login->pdus ? login->result.stat_sn + 1 : request->exp_stat_sn);
    return (const uint8_t *)data;
}

static enum hf_status broken(struct login *login, const char *what)
{
    return error_set(&login->result.error, HF_ERR_PROTOCOL,
                     "the target broke the login protocol: %s; --trace shows the exchange", what);
}

static enum hf_status past_limit(struct login *login, int limit, const char *unit)
{
    return error_set(
        &login->result.error, HF_ERR_PROTOCOL,
        "the target took the login past the limit of %d %s; --trace shows the exchange", limit,
        unit);
}

static enum hf_status check_buffer(struct login *login, const struct text_buffer *buffer)
{
    if (buffer->fault == TEXT_NO_MEMORY)
        return error_no_memory(&login->result.error);
    if (buffer->fault == TEXT_TOO_LONG)
        return past_limit(login, MAX_LOGIN_TEXT, "bytes of text");
    return HF_OK;
}

static enum login_step take_redirect(struct login *login, uint16_t status, bool continues)
{
    struct login_result *result = &login->result;
    struct text_reader reader = text_reader_of(&login->in);
    /* No more can follow a redirect, and half an address may well be another's. */
    while (continues && reader.remaining > 0 && reader.next[reader.remaining - 1] != '\0')
        reader.remaining--;
    struct text_pair pair;
    broken(login, "a redirect has no TargetAddress");
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;) {
        if (item != TEXT_PAIR || strcmp(pair.key, "TargetAddress") != 0)
            continue;
        int32_t group = 0; /* forbidden here, but common */
        if (portal_parse(pair.value, &result->redirect, &group, &result->error) == HF_OK) {
            result->error = (struct hf_error){0};
            result->redirect_is_permanent = status == LOGIN_MOVED_PERMANENTLY;
            return LOGIN_REDIRECTED;
        }
        error_set(&result->error, HF_ERR_PROTOCOL, "the target redirects to \"%.100s\": %s",
                  pair.value, result->error.message);
    }
    return LOGIN_FAILED;
}

static enum login_step take_refusal(struct login *login, uint16_t status)
{
    struct login_result *result = &login->result;
    result->status = status;
    result->skipping_security_may_help &=
        login_status_may_mean_missed_keys(status, login->negotiation.discovery);
    if (status == LOGIN_AUTHENTICATION_FAILURE)
        auth_explain_refusal(&login->auth, &result->error);
    else if (status == LOGIN_INITIATOR_ERROR && login->stage == STAGE_SECURITY)
        auth_explain_vague_refusal(&login->auth, &result->error);
    else
        login_status_explain(status, login->request.config, &result->error);
    return LOGIN_FAILED;
}

static bool text_is_whole(const struct text_buffer *text)
{
    return text->length == 0 || text->bytes[text->length - 1] == '\0';
}

/* The task tag is not checked: only one request is outstanding, and some targets leave it out. */
static enum hf_status check_header(struct login *login, const uint8_t *bhs)
{
    if (bhs[BHS_VERSION] != 0)
        return error_set(&login->result.error, HF_ERR_UNSUPPORTED,
                         "the target speaks iSCSI version %u, and RFC 7143 is version 0",
                         bhs[BHS_VERSION]);
    if ((enum stage)(bhs[BHS_FLAGS] >> 2 & 3) != login->stage)
        return broken(login, "its response belongs to another stage");
    if (!pdu_has(bhs, FLAG_TRANSIT))
        return HF_OK;
    /* Half a number is another number. */
    if (pdu_has(bhs, FLAG_CONTINUE) && !text_is_whole(&login->in))
        return broken(login, "it ended a stage in the middle of its text");
    /* Skipping authentication has a better message of its own. */
    const bool skips_authentication = login->stage == STAGE_SECURITY && !auth_may_end(&login->auth);
    if (!login->asked_transit && !skips_authentication)
        return broken(login, "it ended a stage unasked");
    const enum stage chosen = bhs[BHS_FLAGS] & 3;
    if (chosen != next_stage(login) && chosen != STAGE_FULL_FEATURE && !skips_authentication)
        return broken(login, "it chose a stage that was not offered");
    return HF_OK;
}

static enum hf_status take_pair(struct login *login, const struct text_pair *pair,
                                struct auth_keys *security, bool last)
{
    const char **slot = auth_slot(security, pair->key);
    if (slot) {
        if (*slot && strcmp(*slot, pair->value) != 0)
            return broken(login, "it repeated a security key with another value");
        *slot = pair->value;
        return HF_OK;
    }
    uint64_t tag = 0;
    if (strcmp(pair->key, "TargetPortalGroupTag") == 0 && text_parse_number(pair->value, &tag) &&
        tag <= UINT16_MAX)
        login->result.portal_group = (int32_t)tag;
    return negotiation_take(&login->negotiation, pair, last ? NULL : &login->out,
                            &login->result.error);
}

/* Takes a whole response, and leaves the answers to it in `out`. */
static enum hf_status take_text(struct login *login, bool last)
{
    struct auth_keys security = {0};
    struct text_reader reader = text_reader_of(&login->in);
    struct text_pair pair;
    login->out.length = login->out_sent = 0;
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;) {
        const enum hf_status status = item == TEXT_PAIR
                                          ? take_pair(login, &pair, &security, last)
                                          : broken(login, "its text is not key=value pairs");
        if (status != HF_OK)
            return status;
    }
    login->in.length = 0;
    if (login->stage != STAGE_SECURITY)
        return HF_OK;
    const enum hf_status status =
        auth_advance(&login->auth, &security, last, &login->out, &login->result.error);
    login->result.md5_only_may_help = auth_md5_only_may_help(&login->auth);
    return status;
}

static enum hf_status finish(struct login *login, uint16_t tsih)
{
    struct login_result *result = &login->result;
    if (login->request.tsih && tsih && tsih != login->request.tsih)
        return broken(login, "it put the connection into another session");
    result->tsih = login->request.tsih ? login->request.tsih : tsih;
    const enum hf_status status = negotiation_finish(&login->negotiation, &result->error);
    result->params = login->negotiation.result;
    /* Without a TSIH no connection can join the session: its login would replace it. */
    if (result->tsih == 0) {
        result->params.max_connections = 1;
        result->params.error_recovery_level = MIN(result->params.error_recovery_level, 1);
    }
    auth_describe(&login->auth, result->authentication, sizeof(result->authentication));
    return status;
}

/* A target that leaves the operational stage out gets the RFC's default for every key. */
static enum hf_status transition(struct login *login, const uint8_t *bhs)
{
    if ((bhs[BHS_FLAGS] & 3) != STAGE_FULL_FEATURE) {
        begin_operational_stage(login);
        return HF_OK;
    }
    login->stage = STAGE_FULL_FEATURE;
    return finish(login, get_be16(bhs + BHS_TSIH));
}

static enum hf_status take_progress(struct login *login, const uint8_t *bhs)
{
    enum hf_status status = check_header(login, bhs);
    if (status != HF_OK)
        return status;
    login->result.stat_sn = pdu_get(bhs, BHS_STAT_SN);
    login->result.exp_cmd_sn = pdu_get(bhs, BHS_EXP_CMD_SN);
    login->result.max_cmd_sn = pdu_get(bhs, BHS_MAX_CMD_SN);

    /* While either side's text continues, the other sends empty PDUs (6.2). */
    if (login->out_sent < login->out.length)
        return login->in.length || pdu_has(bhs, FLAG_TRANSIT)
                   ? broken(login, "it answered an unfinished request")
                   : HF_OK;
    const bool last = pdu_has(bhs, FLAG_TRANSIT);
    if (pdu_has(bhs, FLAG_CONTINUE) && !last)
        return HF_OK;

    if (++login->rounds > MAX_LOGIN_ROUNDS)
        return past_limit(login, MAX_LOGIN_ROUNDS, "rounds");
    status = take_text(login, last);
    if (status == HF_OK && last)
        status = transition(login, bhs);
    login->result.skipping_security_may_help = skipping_security_may_help(login);
    return status == HF_OK ? check_buffer(login, &login->out) : status;
}

enum login_step login_receive(struct login *login, const uint8_t bhs[BHS_SIZE], const uint8_t *data)
{
    if (pdu_opcode(bhs) != OP_LOGIN_RESPONSE) {
        broken(login, "it sent no Login Response");
        return LOGIN_FAILED;
    }
    const uint16_t status = get_be16(bhs + BHS_STATUS_CLASS);
    if (bhs[BHS_STATUS_CLASS] > CLASS_REDIRECTION)
        return take_refusal(login, status);
    if (++login->pdus > MAX_LOGIN_PDUS) {
        past_limit(login, MAX_LOGIN_PDUS, "PDUs");
        return LOGIN_FAILED;
    }
    text_append(&login->in, data, pdu_data_length(bhs));
    if (check_buffer(login, &login->in) != HF_OK)
        return LOGIN_FAILED;
    if (bhs[BHS_STATUS_CLASS] == CLASS_REDIRECTION)
        return take_redirect(login, status, pdu_has(bhs, FLAG_CONTINUE));
    if (take_progress(login, bhs) != HF_OK)
        return LOGIN_FAILED;
    return login->stage == STAGE_FULL_FEATURE ? LOGIN_DONE : LOGIN_SEND;
}
