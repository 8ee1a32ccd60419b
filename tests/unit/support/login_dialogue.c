#include "unit/support/login_dialogue.h"

#include <check.h>
#include <stdio.h>

/* Predictable, so that tests can hold known answers. */
static bool count_up(void *user, uint8_t *bytes, size_t length)
{
    (void)user;
    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)(0x40 + i);
    return true;
}

void dialogue_init(struct dialogue *dialogue)
{
    *dialogue = (struct dialogue){
        .request = {.config = &dialogue->config,
                    .itt = DIALOGUE_ITT,
                    .cmd_sn = 500,
                    .random = count_up},
        .response = {OP_LOGIN_RESPONSE},
        .stat_sn = UINT32_MAX,
    };
    session_config_init(&dialogue->config);
    snprintf(dialogue->config.initiator_name, MAX_NAME_LENGTH, "iqn.2026-01.test:host");
    snprintf(dialogue->config.target_name, MAX_NAME_LENGTH, "iqn.2026-01.test:array");
    memcpy(dialogue->config.isid, "\x80\1\2\3\4\5", ISID_SIZE);
    pdu_put(dialogue->response, BHS_ITT, DIALOGUE_ITT);
    put_be16(dialogue->response + BHS_TSIH, DIALOGUE_TSIH);
}

static void exchange_bytes(char *text, size_t length, char from, char to)
{
    for (size_t i = 0; i < length; i++)
        if (text[i] == from)
            text[i] = to;
}

static void fetch_request(struct dialogue *dialogue)
{
    const uint8_t *data = login_next_pdu(dialogue->login, dialogue->bhs);
    const size_t length = pdu_data_length(dialogue->bhs);
    ck_assert_uint_le(length, DEFAULT_SEGMENT_LENGTH);
    ck_assert_uint_eq(pdu_get(dialogue->bhs, BHS_ITT), DIALOGUE_ITT);
    memcpy(dialogue->text, data, length);
    exchange_bytes(dialogue->text, length, '\0', ' ');
    dialogue->text[length] = '\0';
}

void dialogue_start(struct dialogue *dialogue)
{
    dialogue->login = login_new(&dialogue->request);
    ck_assert_ptr_nonnull(dialogue->login);
    dialogue->result = login_result(dialogue->login);
    fetch_request(dialogue);
}

void dialogue_end(struct dialogue *dialogue)
{
    login_free(dialogue->login);
    dialogue->login = NULL;
}

enum login_step dialogue_reply(struct dialogue *dialogue, uint8_t flags, const char *text)
{
    const size_t length = strlen(text);
    AUTO_FREE char *data = strdup(text);
    exchange_bytes(data, length, ' ', '\0');
    dialogue->response[BHS_FLAGS] = flags;
    put_be24(dialogue->response + BHS_DATA_LENGTH, (uint32_t)length);
    pdu_put(dialogue->response, BHS_STAT_SN, dialogue->stat_sn++);

    const enum login_step step =
        login_receive(dialogue->login, dialogue->response, (const uint8_t *)data);
    if (step == LOGIN_SEND) {
        fetch_request(dialogue);
        ck_assert_uint_eq(pdu_get(dialogue->bhs, BHS_EXP_STAT_SN), dialogue->stat_sn);
    }
    return step;
}

void dialogue_start_operational(struct dialogue *dialogue)
{
    dialogue_start(dialogue);
    ck_assert_int_eq(dialogue_reply(dialogue, END_SECURITY, "AuthMethod=None "), LOGIN_SEND);
    ck_assert_uint_eq(dialogue->bhs[BHS_FLAGS], END_LOGIN);
}

const char *dialogue_value(const struct dialogue *dialogue, const char *key)
{
    static char value[sizeof(dialogue->text)];
    const size_t length = strlen(key);
    for (const char *at = dialogue->text; *at; at += strspn(at, " ")) {
        const size_t pair = strcspn(at, " ");
        if (strncmp(at, key, length) == 0 && at[length] == '=') {
            snprintf(value, sizeof(value), "%.*s", (int)(pair - length - 1), at + length + 1);
            return value;
        }
        at += pair;
    }
    return "(absent)";
}

void dialogue_expect_failure(struct dialogue *dialogue, enum login_step step, enum hf_status status,
                             const char *words)
{
    const struct hf_error *error = &dialogue->result->error;
    ck_assert_msg(step == LOGIN_FAILED, "no failure that says \"%s\"", words);
    ck_assert_msg(strstr(error->message, words), "\"%s\" lacks \"%s\"", error->message, words);
    ck_assert_int_eq(error->status, status);
    dialogue_end(dialogue);
}
