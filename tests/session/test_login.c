/* The stages, continued text, redirects, refusals and limits of a login. */
#include <stdio.h>

#include "unit/support/login_dialogue.h"
#include "unit/support/random.h"
#include "unit/unit.h"

static struct dialogue talk;

static void setup(void)
{
    dialogue_init(&talk);
}

static void teardown(void)
{
    dialogue_end(&talk);
}

START_TEST(a_plain_login_takes_two_rounds)
{
    dialogue_start(&talk);
    ck_assert_str_eq(talk.text, "InitiatorName=iqn.2026-01.test:host "
                                "TargetName=iqn.2026-01.test:array SessionType=Normal "
                                "AuthMethod=None ");
    ck_assert_mem_eq(talk.bhs, "\x43\x81\0\0", 4);
    ck_assert_mem_eq(talk.bhs + BHS_ISID, "\x80\1\2\3\4\5\0\0", 8);
    ck_assert_int_eq(dialogue_reply(&talk, END_SECURITY, "AuthMethod=None TargetPortalGroupTag=0 "),
                     LOGIN_SEND);
    ck_assert_uint_eq(pdu_get(talk.bhs, BHS_CMD_SN), 500);
    ck_assert_uint_eq(get_be16(talk.bhs + BHS_TSIH), 0);

    pdu_put(talk.response, BHS_EXP_CMD_SN, 500);
    pdu_put(talk.response, BHS_MAX_CMD_SN, 531);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
    ck_assert_uint_eq(talk.result->tsih, DIALOGUE_TSIH);
    ck_assert_int_eq(talk.result->portal_group, 0);
    ck_assert_uint_eq(talk.result->stat_sn, 0);
    ck_assert_uint_eq(talk.result->exp_cmd_sn, 500);
    ck_assert_uint_eq(talk.result->max_cmd_sn, 531);
    ck_assert_str_eq(talk.result->authentication, "none");
}
END_TEST

START_TEST(a_reinstated_connection_names_its_session_and_old_status)
{
    struct params session = talk.config.offer;
    talk.request.session_params = &session;
    talk.request.tsih = DIALOGUE_TSIH + 1;
    talk.request.cid = 3;
    talk.request.exp_stat_sn = 99;
    dialogue_start(&talk);
    ck_assert_uint_eq(get_be16(talk.bhs + BHS_TSIH), DIALOGUE_TSIH + 1);
    ck_assert_uint_eq(get_be16(talk.bhs + BHS_CID), 3);
    ck_assert_uint_eq(pdu_get(talk.bhs, BHS_EXP_STAT_SN), 99);
    dialogue_reply(&talk, END_SECURITY, "");
    dialogue_expect_failure(&talk, dialogue_reply(&talk, END_LOGIN, ""), HF_ERR_PROTOCOL,
                            "another session");
}
END_TEST

START_TEST(extra_rounds_get_empty_requests_that_still_ask_to_end)
{
    dialogue_start_operational(&talk);
    for (int round = 0; round < 6; round++) {
        ck_assert_int_eq(dialogue_reply(&talk, IN_OPERATIONAL, ""), LOGIN_SEND);
        ck_assert_str_eq(talk.text, "");
        ck_assert_uint_eq(talk.bhs[BHS_FLAGS], END_LOGIN);
    }
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
}
END_TEST

START_TEST(a_response_may_be_cut_at_any_bytes)
{
    static const char answer[] = "HeaderDigest=CRC32C MaxBurstLength=0x20000 TargetAlias=a=b "
                                 "MaxRecvDataSegmentLength=4096 ErrorRecoveryLevel=1 ";
    uint64_t random = random_seed();
    for (int run = 0; run < 200; run++) {
        dialogue_start_operational(&talk);
        const char *rest = answer;
        for (size_t cut; (cut = random_below(&random, 24)) <= strlen(rest); rest += cut) {
            AUTO_FREE char *piece = strndup(rest, cut);
            ck_assert_int_eq(dialogue_reply(&talk, IN_OPERATIONAL | FLAG_CONTINUE, piece),
                             LOGIN_SEND);
            ck_assert_str_eq(talk.text, "");
        }
        ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, rest), LOGIN_DONE);
        ck_assert_uint_eq(talk.result->params.header_digest, DIGEST_CRC32C);
        ck_assert_uint_eq(talk.result->params.max_burst_length, 0x20000);
        ck_assert_uint_eq(talk.result->params.max_send_data_segment_length, 4096);
        ck_assert_uint_eq(talk.result->params.error_recovery_level, 1);
        dialogue_end(&talk);
    }
}
END_TEST

static const char *unknown_keys(int count, const char *value)
{
    static char text[32 * KIB];
    size_t length = 0;
    for (int i = 0; i < count; i++)
        length += snprintf(text + length, sizeof(text) - length, "X-%03d=%s ", i, value);
    return text;
}

START_TEST(a_long_request_continues_over_several_pdus)
{
    static char request[32 * KIB];
    dialogue_start_operational(&talk);
    dialogue_reply(&talk, IN_OPERATIONAL, unknown_keys(1000, "1"));
    size_t length = 0;
    for (int piece = 0; piece < 3; piece++) {
        ck_assert_uint_eq(talk.bhs[BHS_FLAGS],
                          piece < 2 ? IN_OPERATIONAL | FLAG_CONTINUE : END_LOGIN);
        length += snprintf(request + length, sizeof(request) - length, "%s", talk.text);
        ck_assert_int_eq(dialogue_reply(&talk, piece < 2 ? IN_OPERATIONAL : END_LOGIN, ""),
                         piece < 2 ? LOGIN_SEND : LOGIN_DONE);
    }
    ck_assert(strcmp(request, unknown_keys(1000, "NotUnderstood")) == 0);
}
END_TEST

START_TEST(an_answer_to_half_a_request_is_refused)
{
    dialogue_start_operational(&talk);
    dialogue_reply(&talk, IN_OPERATIONAL, unknown_keys(1000, "1"));
    dialogue_expect_failure(&talk, dialogue_reply(&talk, IN_OPERATIONAL, "A=1 "), HF_ERR_PROTOCOL,
                            "unfinished request");
}
END_TEST

static const struct {
    uint8_t flags;
    const char *piece;
    const char *words;
} endless[] = {
    {IN_OPERATIONAL, "", "32 rounds"},
    {IN_OPERATIONAL | FLAG_CONTINUE, "", "1024 PDUs"},
    {IN_OPERATIONAL | FLAG_CONTINUE, NULL, "65536 bytes"},
};

START_TEST(an_endless_login_meets_a_limit)
{
    const char *piece = endless[_i].piece ? endless[_i].piece : unknown_keys(1000, "1");
    dialogue_start_operational(&talk);
    enum login_step step = LOGIN_SEND;
    for (int count = 0; count < 2000 && step == LOGIN_SEND; count++)
        step = dialogue_reply(&talk, endless[_i].flags, piece);
    dialogue_expect_failure(&talk, step, HF_ERR_PROTOCOL, endless[_i].words);
}
END_TEST

START_TEST(our_own_answers_are_bounded_too)
{
    dialogue_start_operational(&talk);
    for (int piece = 0; piece < 4; piece++)
        dialogue_reply(&talk, IN_OPERATIONAL | FLAG_CONTINUE, unknown_keys(1000, "1"));
    dialogue_expect_failure(&talk, dialogue_reply(&talk, IN_OPERATIONAL, ""), HF_ERR_PROTOCOL,
                            "65536 bytes");
}
END_TEST

static const struct {
    uint8_t offset, byte; /* a change to the header */
    uint8_t flags;
    const char *text;
    enum hf_status status;
    const char *words;
} broken[] = {
    {BHS_OPCODE, OP_REJECT, END_SECURITY, "", HF_ERR_PROTOCOL, "no Login Response"},
    {BHS_VERSION, 2, END_SECURITY, "", HF_ERR_UNSUPPORTED, "version 2"},
    {BHS_ISID, 0, END_LOGIN, "", HF_ERR_PROTOCOL, "another stage"},
    {BHS_ISID, 0, FLAG_TRANSIT | 2, "", HF_ERR_PROTOCOL, "not offered"},
    {BHS_ISID, 0, END_SECURITY | FLAG_CONTINUE, "TargetPortalGroupTag=1", HF_ERR_PROTOCOL,
     "middle of its text"},
    {BHS_ISID, 0, END_SECURITY, "nonsense ", HF_ERR_PROTOCOL, "not key=value"},
    {BHS_ISID, 0, END_SECURITY, "AuthMethod=CHAP AuthMethod=None ", HF_ERR_PROTOCOL, "repeated"},
    {BHS_STATUS_CLASS, 1, FLAG_CONTINUE, "TargetAddress=a:32", HF_ERR_PROTOCOL, "no TargetAddress"},
    {BHS_STATUS_CLASS, 1, 0, "", HF_ERR_PROTOCOL, "no TargetAddress"},
    {BHS_STATUS_CLASS, 1, 0, "TargetAddress=\033[2J ", HF_ERR_PROTOCOL, "to \"\\x1b[2J\""},
};

START_TEST(a_broken_response_is_named)
{
    dialogue_start(&talk);
    talk.response[broken[_i].offset] = broken[_i].byte;
    dialogue_expect_failure(&talk, dialogue_reply(&talk, broken[_i].flags, broken[_i].text),
                            broken[_i].status, broken[_i].words);
}
END_TEST

static const struct {
    uint8_t offset, byte; /* a change to the header */
    uint8_t flags;
    const char *text;
} harmless[] = {
    {BHS_ITT, 1, END_SECURITY, ""},
    {BHS_ISID, 0, END_SECURITY | FLAG_CONTINUE, "TargetPortalGroupTag=1 "},
    {BHS_ISID, 0, END_SECURITY, "AuthMethod=None AuthMethod=None "},
    {BHS_ISID, 0, END_SECURITY, "AuthMethod=NotUnderstood "},
    {BHS_ISID, 0, END_SECURITY, "AuthMethod=Irrelevant "},
};

START_TEST(a_harmless_departure_is_borne)
{
    dialogue_start(&talk);
    talk.response[harmless[_i].offset] = harmless[_i].byte;
    ck_assert_int_eq(dialogue_reply(&talk, harmless[_i].flags, harmless[_i].text), LOGIN_SEND);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
}
END_TEST

START_TEST(a_target_may_leave_the_operational_stage_out)
{
    dialogue_start(&talk);
    ck_assert_int_eq(dialogue_reply(&talk, FLAG_TRANSIT | 3, "AuthMethod=None "), LOGIN_DONE);
    ck_assert_uint_eq(talk.result->params.max_recv_data_segment_length, DEFAULT_SEGMENT_LENGTH);
    ck_assert_uint_eq(talk.result->params.header_digest, DIGEST_NONE);
    ck_assert(talk.result->params.initial_r2t);
}
END_TEST

START_TEST(no_short_cut_gets_past_mutual_chap)
{
    strcpy(talk.config.initiator.user, "host");
    strcpy(talk.config.target.user, "array");
    talk.request.skips_security = true;
    dialogue_start(&talk);
    ck_assert_str_eq(dialogue_value(&talk, "AuthMethod"), "CHAP");
    ck_assert(!talk.result->skipping_security_may_help);
    const char *text = _i ? "AuthMethod=NotUnderstood " : "";
    dialogue_expect_failure(&talk, dialogue_reply(&talk, FLAG_TRANSIT | 3, text), HF_ERR_AUTH,
                            "skipped authentication");
}
END_TEST

START_TEST(a_session_without_a_tsih_keeps_to_one_connection)
{
    talk.config.offer.max_connections = talk.config.offer.error_recovery_level = 2;
    dialogue_start_operational(&talk);
    put_be16(talk.response + BHS_TSIH, 0);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, "MaxConnections=2 ErrorRecoveryLevel=2 "),
                     LOGIN_DONE);
    ck_assert_uint_eq(talk.result->params.max_connections, 1);
    ck_assert_uint_eq(talk.result->params.error_recovery_level, 1);
}
END_TEST

START_TEST(a_redirect_is_taken_in_either_stage)
{
    const bool permanent = _i & 1;
    (_i & 2 ? dialogue_start_operational : dialogue_start)(&talk);
    put_be16(talk.response + BHS_STATUS_CLASS, permanent ? 0x0102 : 0x0101);
    ck_assert_int_eq(dialogue_reply(&talk, 0, "TargetAddress=:: TargetAddress=[::1]:3261,7"),
                     LOGIN_REDIRECTED);
    ck_assert_str_eq(talk.result->redirect.host, "::1");
    ck_assert_uint_eq(talk.result->redirect.port, 3261);
    ck_assert(talk.result->redirect_is_permanent == permanent);
}
END_TEST

static const struct {
    uint16_t code;
    enum hf_status status;
    const char *words;
} refusals[] = {
    {0x0200, HF_ERR_AUTH, "require CHAP; give --user"},
    {0x0201, HF_ERR_AUTH, "requires authentication; give --user"},
    {0x0202, HF_ERR_AUTH, "access list: iqn.2026-01.test:host"},
    {0x0203, HF_ERR_NOT_FOUND, "iqn.2026-01.test:array was refused: target not found"},
    {0x0204, HF_ERR_NOT_FOUND, "removed"},
    {0x0205, HF_ERR_UNSUPPORTED, "RFC 7143"},
    {0x0206, HF_ERR_BUSY, "--connections"},
    {0x0207, HF_ERR_PROTOCOL, "misses a parameter"},
    {0x0208, HF_ERR_UNSUPPORTED, "portal group"},
    {0x0209, HF_ERR_UNSUPPORTED, "type of session"},
    {0x020a, HF_ERR_NOT_FOUND, "no longer exists"},
    {0x020b, HF_ERR_PROTOCOL, "invalid"},
    {0x0300, HF_ERR_BUSY, "internal error"},
    {0x0301, HF_ERR_BUSY, "unavailable"},
    {0x0302, HF_ERR_BUSY, "out of resources"},
    {0x77ff, HF_ERR_PROTOCOL, "0x77ff"},
};

START_TEST(each_refusal_has_its_reason)
{
    dialogue_start(&talk);
    put_be16(talk.response + BHS_STATUS_CLASS, refusals[_i].code);
    const enum login_step step = dialogue_reply(&talk, 0, "");
    ck_assert_uint_eq(talk.result->status, refusals[_i].code);
    dialogue_expect_failure(&talk, step, refusals[_i].status, refusals[_i].words);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_test(tests, a_plain_login_takes_two_rounds);
    tcase_add_test(tests, a_reinstated_connection_names_its_session_and_old_status);
    tcase_add_test(tests, extra_rounds_get_empty_requests_that_still_ask_to_end);
    tcase_add_test(tests, a_response_may_be_cut_at_any_bytes);
    tcase_add_test(tests, a_long_request_continues_over_several_pdus);
    tcase_add_test(tests, an_answer_to_half_a_request_is_refused);
    tcase_add_loop_test(tests, an_endless_login_meets_a_limit, 0, ARRAY_SIZE(endless));
    tcase_add_test(tests, our_own_answers_are_bounded_too);
    tcase_add_loop_test(tests, a_broken_response_is_named, 0, ARRAY_SIZE(broken));
    tcase_add_loop_test(tests, a_harmless_departure_is_borne, 0, ARRAY_SIZE(harmless));
    tcase_add_test(tests, a_target_may_leave_the_operational_stage_out);
    tcase_add_loop_test(tests, no_short_cut_gets_past_mutual_chap, 0, 2);
    tcase_add_test(tests, a_session_without_a_tsih_keeps_to_one_connection);
    tcase_add_loop_test(tests, a_redirect_is_taken_in_either_stage, 0, 4);
    tcase_add_loop_test(tests, each_refusal_has_its_reason, 0, ARRAY_SIZE(refusals));
}
