/* CHAP and mutual CHAP. The known answers were computed with Python's hashlib. */
#include <stdio.h>

#include "unit/support/login_dialogue.h"
#include "unit/unit.h"

#define CHALLENGE     "CHAP_I=7 CHAP_C=0x00112233445566778899aabbccddeeff"
#define OUR_CHALLENGE "0x404142434445464748494a4b4c4d4e4f"
#define GENUINE       "0x994ab672806f7a6efb8e252f040118b7"
#define OUR_OWN       "0x096b01b01e35027d2998df7880e3671e"

static struct dialogue talk;

static void give(struct credential *credential, const char *user, const char *secret)
{
    snprintf(credential->user, sizeof(credential->user), "%s", user);
    credential->secret_length = strlen(secret);
    memcpy(credential->secret, secret, credential->secret_length);
}

static void setup(void)
{
    dialogue_init(&talk);
    give(&talk.config.initiator, "alice", "initiator-secret");
}

static void teardown(void)
{
    dialogue_end(&talk);
}

static void make_mutual(void)
{
    give(&talk.config.target, "array", "the-target-secret");
}

static void choose_chap(void)
{
    dialogue_start(&talk);
    ck_assert_int_eq(dialogue_reply(&talk, IN_SECURITY, "AuthMethod=CHAP"), LOGIN_SEND);
    ck_assert_uint_eq(talk.bhs[BHS_FLAGS], IN_SECURITY);
}

static const struct {
    int algorithm;
    const char *described, *ours, *theirs;
} known[] = {
    {5, "mutual CHAP MD5", "0x2449d3d6a9487c8bb03b2d55cb647ba1",
     "0x994ab672806f7a6efb8e252f040118b7"},
    {6, "mutual CHAP SHA-1", "0xae93a57c2561d64976465d072e2d3c255e8e6b01",
     "0x9bdf2fa5793966ed9bc966bfac035dc89b98ec90"},
    {7, "mutual CHAP SHA-256", "0x4912b1d99290ce8c576194f5f24e7ce416fecace6daa90c42adbec7cb5e0a8b6",
     "0xc2bef0302db27b95675911d3ac08cf48204d58b6f5017c41d73dd65ccda9583a"},
    {8, "mutual CHAP SHA3-256",
     "0x5c13c6b244087ade4a9fbeaf455855a90bf18b1c6b4429a6e06b3e53eb34de2b",
     "0x47b35350ae249bc0d6ee18be4a63e64d8a4905621cc07a10138d423f6703c784"},
};

START_TEST(each_algorithm_gives_the_known_answers)
{
    char text[256];
    make_mutual();
    choose_chap();
    ck_assert_str_eq(talk.text, "CHAP_A=8,7,6,5 ");
    snprintf(text, sizeof(text), "CHAP_A=%d " CHALLENGE, known[_i].algorithm);
    dialogue_reply(&talk, IN_SECURITY, text);
    ck_assert_uint_eq(talk.bhs[BHS_FLAGS], END_SECURITY);
    ck_assert_str_eq(dialogue_value(&talk, "CHAP_N"), "alice");
    ck_assert_str_eq(dialogue_value(&talk, "CHAP_R"), known[_i].ours);

    snprintf(text, sizeof(text), "CHAP_R=%s CHAP_N=array", known[_i].theirs);
    ck_assert_int_eq(dialogue_reply(&talk, END_SECURITY, text), LOGIN_SEND);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
    ck_assert_str_eq(talk.result->authentication, known[_i].described);
}
END_TEST

static const char *const spellings[] = {
    "CHAP_A=0x05 CHAP_I=0X07 CHAP_C=0X00112233445566778899AABBCCDDEEFF",
    "CHAP_C=0x0112233445566778899aabbccddeeff CHAP_I=7 CHAP_A=5",
    "CHAP_A=5 CHAP_I=7 CHAP_C=0bABEiM0RVZneImaq7zN3u/w==",
};

START_TEST(a_challenge_may_be_spelled_in_any_way)
{
    choose_chap();
    ck_assert_int_eq(dialogue_reply(&talk, IN_SECURITY, spellings[_i]), LOGIN_SEND);
    ck_assert_str_eq(dialogue_value(&talk, "CHAP_R"), known[0].ours);
    ck_assert_str_eq(dialogue_value(&talk, "CHAP_C"), "(absent)");
}
END_TEST

START_TEST(a_challenge_may_have_1024_bytes_and_no_more)
{
    char text[3000];
    choose_chap();
    snprintf(text, sizeof(text), "CHAP_A=5 CHAP_I=7 CHAP_C=0x%0*d", 2048 + _i, 0);
    const enum login_step step = dialogue_reply(&talk, IN_SECURITY, text);
    if (_i)
        dialogue_expect_failure(&talk, step, HF_ERR_PROTOCOL, "over 1024 bytes");
    else
        ck_assert_str_eq(dialogue_value(&talk, "CHAP_R"), "0x412b14109f551e7f35bde7152734bdd1");
}
END_TEST

static const struct {
    uint8_t flags;
    const char *text;
    enum hf_status status;
    const char *words;
} bad_challenges[] = {
    {IN_SECURITY, "CHAP_A=Reject", HF_ERR_AUTH, "none of the CHAP algorithms"},
    {IN_SECURITY, "CHAP_A=6 " CHALLENGE, HF_ERR_AUTH, "not offered"},
    {IN_SECURITY, "CHAP_A=37 " CHALLENGE, HF_ERR_AUTH, "not offered"},
    {IN_SECURITY, "CHAP_A=5 CHAP_I=256 CHAP_C=0x01", HF_ERR_PROTOCOL, "identifier"},
    {IN_SECURITY, "CHAP_A=5 CHAP_I=1 CHAP_C=0x", HF_ERR_PROTOCOL, "challenge"},
    {IN_SECURITY, "CHAP_A=5 CHAP_I=1", HF_ERR_PROTOCOL, "challenge"},
    {IN_SECURITY, "CHAP_A=5 CHAP_I=1 CHAP_C=" OUR_CHALLENGE, HF_ERR_AUTH, "own CHAP challenge"},
    {END_SECURITY, "CHAP_A=5 " CHALLENGE, HF_ERR_AUTH, "left the security stage"},
};

START_TEST(a_bad_challenge_is_refused)
{
    make_mutual();
    talk.config.chap_algorithms = 1 << CHAP_MD5 | 1 << CHAP_SHA256;
    choose_chap();
    dialogue_expect_failure(
        &talk, dialogue_reply(&talk, bad_challenges[_i].flags, bad_challenges[_i].text),
        bad_challenges[_i].status, bad_challenges[_i].words);
}
END_TEST

static const struct {
    const char *text, *words;
} impostors[] = {
    {"", "did not authenticate itself"},
    {"CHAP_N=array", "did not authenticate itself"},
    {"CHAP_N=mallory CHAP_R=" GENUINE, "calls itself \"mallory\""},
    {"CHAP_N=array CHAP_R=" OUR_CHALLENGE, "does not know the target secret"},
    {"CHAP_N=array CHAP_R=" GENUINE "00", "does not know the target secret"},
    {"CHAP_N=array CHAP_R=0x99", "does not know the target secret"},
    {"CHAP_N=array CHAP_R=", "does not know the target secret"},
    {"CHAP_N=array CHAP_R=" OUR_OWN, "own CHAP secret"},
    {"CHAP_N=array CHAP_R=" GENUINE " CHAP_C=" OUR_CHALLENGE, "own CHAP challenge"},
};

START_TEST(an_impostor_fails_mutual_chap)
{
    make_mutual();
    choose_chap();
    dialogue_reply(&talk, IN_SECURITY, "CHAP_A=5 " CHALLENGE);
    dialogue_expect_failure(&talk, dialogue_reply(&talk, END_SECURITY, impostors[_i].text),
                            HF_ERR_AUTH, impostors[_i].words);
}
END_TEST

static const struct {
    uint8_t flags;
    const char *text;
} skips[] = {
    {END_SECURITY, ""},
    {END_SECURITY, "AuthMethod=None"},
    {IN_SECURITY, "AuthMethod=None"},
    {END_SECURITY, "AuthMethod=CHAP"},
    {FLAG_TRANSIT | 3, "AuthMethod=None"},
    {IN_SECURITY, "AuthMethod=Reject"},
};

START_TEST(mutual_chap_cannot_be_skipped)
{
    make_mutual();
    dialogue_start(&talk);
    ck_assert_str_eq(dialogue_value(&talk, "AuthMethod"), "CHAP");
    dialogue_expect_failure(&talk, dialogue_reply(&talk, skips[_i].flags, skips[_i].text),
                            HF_ERR_AUTH, "CHAP");
}
END_TEST

START_TEST(a_target_may_do_without_one_way_chap)
{
    dialogue_start_operational(&talk);
    ck_assert_int_eq(dialogue_reply(&talk, END_LOGIN, ""), LOGIN_DONE);
    ck_assert_str_eq(talk.result->authentication, "none");
}
END_TEST

static const struct {
    uint32_t allowed;
    bool md5_only;
    const char *offer, *challenge;
    bool may_help;
} retries[] = {
    {0x1e0, false, "8,7,6,5", NULL, true},
    {0x1e0, false, "8,7,6,5", "CHAP_A=7 " CHALLENGE, true},
    {0x1e0, false, "8,7,6,5", "CHAP_A=5 " CHALLENGE, false},
    {0x1e0, true, "5", NULL, false},
    {0x180, false, "8,7", NULL, false},
};

START_TEST(md5_alone_is_suggested_only_where_it_is_allowed_and_untried)
{
    talk.config.chap_algorithms = retries[_i].allowed;
    talk.request.md5_only = retries[_i].md5_only;
    choose_chap();
    ck_assert_str_eq(dialogue_value(&talk, "CHAP_A"), retries[_i].offer);
    if (retries[_i].challenge)
        dialogue_reply(&talk, IN_SECURITY, retries[_i].challenge);
    put_be16(talk.response + BHS_STATUS_CLASS, 0x0201);
    ck_assert_int_eq(dialogue_reply(&talk, 0, ""), LOGIN_FAILED);
    ck_assert(talk.result->md5_only_may_help == retries[_i].may_help);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, setup, teardown);
    tcase_add_loop_test(tests, each_algorithm_gives_the_known_answers, 0, ARRAY_SIZE(known));
    tcase_add_loop_test(tests, a_challenge_may_be_spelled_in_any_way, 0, ARRAY_SIZE(spellings));
    tcase_add_loop_test(tests, a_challenge_may_have_1024_bytes_and_no_more, 0, 2);
    tcase_add_loop_test(tests, a_bad_challenge_is_refused, 0, ARRAY_SIZE(bad_challenges));
    tcase_add_loop_test(tests, an_impostor_fails_mutual_chap, 0, ARRAY_SIZE(impostors));
    tcase_add_loop_test(tests, mutual_chap_cannot_be_skipped, 0, ARRAY_SIZE(skips));
    tcase_add_test(tests, a_target_may_do_without_one_way_chap);
    tcase_add_loop_test(tests, md5_alone_is_suggested_only_where_it_is_allowed_and_untried, 0,
                        ARRAY_SIZE(retries));
}
