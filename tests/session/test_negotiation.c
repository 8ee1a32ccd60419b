/* The operational keys: what is offered, and what each kind of answer leads to. */
#include <stdio.h>

#include "session/negotiation.h"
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

static void set(const char *assignment)
{
    if (assignment)
        ck_assert_int_eq(params_set(&talk.config.offer, assignment, NULL), HF_OK);
}

/* Such as "MaxBurstLength=512", from the finished login. */
static void expect_granted(const char *assignment)
{
    struct hf_key_info info;
    char text[128];
    for (size_t i = 0; params_describe(&talk.config.offer, &talk.result->params, i, &info); i++) {
        snprintf(text, sizeof(text), "%s=%s", info.name, info.granted);
        if (strncmp(text, assignment, strlen(info.name) + 1) == 0)
            break;
    }
    ck_assert_str_eq(text, assignment);
}

START_TEST(the_default_offer)
{
    dialogue_start_operational(&talk);
    ck_assert_str_eq(talk.text, "HeaderDigest=CRC32C,None DataDigest=CRC32C,None "
                                "MaxRecvDataSegmentLength=262144 MaxConnections=1 InitialR2T=No "
                                "ImmediateData=Yes MaxBurstLength=1048576 FirstBurstLength=262144 "
                                "DefaultTime2Wait=0 DefaultTime2Retain=20 MaxOutstandingR2T=8 "
                                "DataPDUInOrder=Yes DataSequenceInOrder=No ErrorRecoveryLevel=1 ");
}
END_TEST

START_TEST(an_offer_keeps_the_integrity_rules)
{
    set("MaxBurstLength=4096");
    set("DataSequenceInOrder=Yes");
    set(_i ? "ErrorRecoveryLevel=1" : "ErrorRecoveryLevel=0");
    dialogue_start_operational(&talk);
    ck_assert_str_eq(dialogue_value(&talk, "FirstBurstLength"), "4096");
    ck_assert_str_eq(dialogue_value(&talk, "MaxOutstandingR2T"), _i ? "1" : "8");
}
END_TEST

START_TEST(discovery_offers_level_0_and_no_digests)
{
    talk.config.target_name[0] = '\0';
    set("HeaderDigest=CRC32C");
    dialogue_start(&talk);
    ck_assert_str_eq(dialogue_value(&talk, "SessionType"), "Discovery");
    ck_assert_str_eq(dialogue_value(&talk, "TargetName"), "(absent)");
    dialogue_reply(&talk, END_SECURITY, "");
    ck_assert_str_eq(talk.text, "HeaderDigest=None DataDigest=None MaxRecvDataSegmentLength=262144 "
                                "DefaultTime2Wait=0 DefaultTime2Retain=20 ErrorRecoveryLevel=0 ");
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
}
END_TEST

static const struct {
    const char *setting, *answer, *granted;
} accepted[] = {
    {NULL, "DataDigest=CRC32C", "DataDigest=CRC32C"},
    {NULL, "DataDigest=Reject", "DataDigest=None"},
    {NULL, "ErrorRecoveryLevel=NotUnderstood", "ErrorRecoveryLevel=0"},
    {NULL, "FirstBurstLength=Irrelevant", "FirstBurstLength=65536"},
    {NULL, "MaxBurstLength=512 FirstBurstLength=8192", "FirstBurstLength=512"},
    {NULL, "MaxRecvDataSegmentLength=16777215", "MaxRecvDataSegmentLength=16777215"},
    {NULL, "MaxRecvDataSegmentLength=NotUnderstood", "MaxRecvDataSegmentLength=8192"},
    {NULL, "DefaultTime2Retain=60", "DefaultTime2Retain=20"},
    {NULL, "", "InitialR2T=Yes"},
    {NULL, "", "DefaultTime2Wait=2"},
    {NULL, "", "DataSequenceInOrder=Yes"},
    {"ImmediateData=No", "", "ImmediateData=No"},
    {NULL, "X-vendor=1 IFMarker=No InitialR2T=No", "InitialR2T=No"},
    /* Answers that the RFC forbids, and that endanger no data. */
    {NULL, "MaxBurstLength=2097152", "MaxBurstLength=2097152"},
    {NULL, "MaxBurstLength=16777216", "MaxBurstLength=16777215"},
    {NULL, "MaxBurstLength=0", "MaxBurstLength=512"},
    {NULL, "FirstBurstLength=0 ImmediateData=Yes", "ImmediateData=No"},
    {NULL, "FirstBurstLength=0 InitialR2T=No", "InitialR2T=Yes"},
    {NULL, "MaxConnections=4294967297", "MaxConnections=1"},
    {NULL, "MaxOutstandingR2T=16", "MaxOutstandingR2T=16"},
    {NULL, "ErrorRecoveryLevel=2", "ErrorRecoveryLevel=1"},
    {NULL, "MaxRecvDataSegmentLength=0", "MaxRecvDataSegmentLength=8192"},
    {NULL, "MaxRecvDataSegmentLength=16777216", "MaxRecvDataSegmentLength=16777215"},
    {NULL, "ImmediateData=Maybe", "ImmediateData=No"},
    {NULL, "DataSequenceInOrder=1", "DataSequenceInOrder=Yes"},
    {"InitialR2T=Yes", "InitialR2T=No", "InitialR2T=Yes"},
    {"ImmediateData=No", "ImmediateData=Yes", "ImmediateData=No"},
    {NULL, "InitialR2T=No InitialR2T=Yes", "InitialR2T=Yes"},
    {NULL, "DataDigest=CRC32C DataDigest=CRC32C", "DataDigest=CRC32C"},
};

START_TEST(an_answer_decides)
{
    set(accepted[_i].setting);
    dialogue_start_operational(&talk);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, accepted[_i].answer), LOGIN_DONE);
    expect_granted(accepted[_i].granted);
}
END_TEST

static const struct {
    const char *setting, *answer;
    enum hf_status status;
    const char *words;
} refused[] = {
    {"DataDigest=CRC32C", "DataDigest=None", HF_ERR_UNSUPPORTED, "--data-digest auto"},
    {"HeaderDigest=CRC32C", "HeaderDigest=Reject", HF_ERR_UNSUPPORTED, "--header-digest auto"},
    {"HeaderDigest=CRC32C", "", HF_ERR_UNSUPPORTED, "HeaderDigest"},
    {"HeaderDigest=None", "HeaderDigest=CRC32C", HF_ERR_UNSUPPORTED, "HeaderDigest"},
    {NULL, "HeaderDigest=CRC32C,None", HF_ERR_PROTOCOL, "does not allow"},
    {NULL, "MaxRecvDataSegmentLength=511", HF_ERR_PROTOCOL, "declared"},
};

START_TEST(an_inadmissible_answer_fails_the_login)
{
    set(refused[_i].setting);
    dialogue_start_operational(&talk);
    dialogue_expect_failure(&talk, dialogue_reply(&talk, END_LOGIN, refused[_i].answer),
                            refused[_i].status, refused[_i].words);
}
END_TEST

START_TEST(the_targets_own_offers_are_answered)
{
    dialogue_start_operational(&talk);
    dialogue_reply(&talk, IN_OPERATIONAL,
                   "TaskReporting=FastAbort,RFC3720 iSCSIProtocolLevel=2 OFMarker=Yes "
                   "IFMarkInt=1~65535 X-com.example.key=3 X-other=NotUnderstood TargetAlias=disk "
                   "X#NodeArchitecture=x");
    ck_assert_str_eq(talk.text, "TaskReporting=RFC3720 iSCSIProtocolLevel=1 OFMarker=No "
                                "IFMarkInt=Reject X-com.example.key=NotUnderstood ");
}
END_TEST

START_TEST(a_key_that_the_target_offered_early_is_not_offered_again)
{
    dialogue_start(&talk);
    dialogue_reply(&talk, IN_SECURITY,
                   "AuthMethod=None HeaderDigest=X,None,CRC32C DataDigest=X MaxBurstLength=4096 "
                   "DefaultTime2Wait=9999");
    ck_assert_str_eq(talk.text, "HeaderDigest=None DataDigest=Reject MaxBurstLength=4096 "
                                "DefaultTime2Wait=Reject ");
    /* This one cannot be answered any more. */
    dialogue_reply(&talk, END_SECURITY, "MaxConnections=4");
    ck_assert_str_eq(dialogue_value(&talk, "HeaderDigest"), "(absent)");
    ck_assert_str_eq(dialogue_value(&talk, "MaxBurstLength"), "(absent)");
    ck_assert_str_eq(dialogue_value(&talk, "FirstBurstLength"), "4096");
    ck_assert_str_eq(dialogue_value(&talk, "MaxConnections"), "1");
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
    expect_granted("MaxBurstLength=4096");
}
END_TEST

START_TEST(a_further_connection_leaves_the_sessions_values_alone)
{
    struct params session = talk.config.offer;
    session.max_burst_length = session.first_burst_length = 8192;
    session.data_digest = DIGEST_CRC32C;
    talk.request.session_params = &session;
    talk.request.tsih = DIALOGUE_TSIH;
    dialogue_start_operational(&talk);
    ck_assert_str_eq(talk.text, "HeaderDigest=CRC32C,None DataDigest=CRC32C,None "
                                "MaxRecvDataSegmentLength=262144 ");
    dialogue_reply(&talk, IN_OPERATIONAL, "MaxBurstLength=65536 ErrorRecoveryLevel=0");
    ck_assert_str_eq(talk.text, "MaxBurstLength=8192 ErrorRecoveryLevel=0 ");
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
    expect_granted("MaxBurstLength=8192");
    expect_granted("ErrorRecoveryLevel=1");
    expect_granted("DataDigest=None");
}
END_TEST

static void random_offer(struct params *offer, uint64_t *random)
{
    for (const struct key *key = text_keys; key_has_field(key); key++)
        key_put(key, offer, key->lowest + random_below(random, key->highest - key->lowest + 1));
    offer->header_digest |= DIGEST_NONE;
    offer->data_digest |= DIGEST_NONE;
}

static void deliver(struct negotiation *to, const struct text_buffer *text, struct text_buffer *out)
{
    struct text_reader reader = text_reader_of(text);
    for (struct text_pair pair; text_read(&reader, &pair) == TEXT_PAIR;)
        ck_assert_int_eq(negotiation_take(to, &pair, out, NULL), HF_OK);
    ck_assert_int_eq(negotiation_finish(to, NULL), HF_OK);
}

START_TEST(any_two_offers_end_in_agreement)
{
    uint64_t random = random_seed();
    for (int run = 0; run < 300; run++) {
        struct negotiation sides[2];
        for (int side = 0; side < 2; side++) {
            random_offer(&talk.config.offer, &random);
            negotiation_init(&sides[side], &talk.config.offer, NULL, false);
        }
        struct text_buffer offer = {.limit = MAX_LOGIN_TEXT};
        struct text_buffer answer = offer;
        negotiation_offer(&sides[0], &offer);
        deliver(&sides[1], &offer, &answer);
        deliver(&sides[0], &answer, NULL);
        for (const struct key *key = text_keys; key_has_field(key); key++)
            if (key->rule != RULE_DECLARED)
                ck_assert_uint_eq(key_get(key, &sides[0].result), key_get(key, &sides[1].result));
        text_release(&offer);
        text_release(&answer);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_test(tests, the_default_offer);
    tcase_add_loop_test(tests, an_offer_keeps_the_integrity_rules, 0, 2);
    tcase_add_test(tests, discovery_offers_level_0_and_no_digests);
    tcase_add_loop_test(tests, an_answer_decides, 0, ARRAY_SIZE(accepted));
    tcase_add_loop_test(tests, an_inadmissible_answer_fails_the_login, 0, ARRAY_SIZE(refused));
    tcase_add_test(tests, the_targets_own_offers_are_answered);
    tcase_add_test(tests, a_key_that_the_target_offered_early_is_not_offered_again);
    tcase_add_test(tests, a_further_connection_leaves_the_sessions_values_alone);
    tcase_add_test(tests, any_two_offers_end_in_agreement);
}
