/* Key=value text, the spellings of values, portals, and PDUs in words. */
#include <openssl/evp.h>
#include <stdio.h>

#include "unit/support/random.h"
#include "unit/unit.h"
#include "wire/pdu.h"
#include "wire/portal.h"
#include "wire/text.h"
#include "wire/trace.h"

START_TEST(reading_survives_padding_bad_items_and_a_missing_last_nul)
{
    static const char text[] = "A=1\0\0\0=x\0bare\0B=\0C=x=y";
    struct text_reader reader = {text, sizeof(text) - 1};
    struct text_pair pair;
    char seen[64] = "";
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;)
        snprintf(seen + strlen(seen), 16, "[%s|%s]", item == TEXT_PAIR ? pair.key : "?",
                 item == TEXT_PAIR ? pair.value : "?");
    ck_assert_str_eq(seen, "[A|1][?|?][?|?][B|][C|x=y]");
}
END_TEST

START_TEST(a_key_has_at_most_63_characters)
{
    char text[80];
    struct text_reader reader = {text, snprintf(text, sizeof(text), "%0*d=1", 63 + _i, 0)};
    struct text_pair pair;
    ck_assert_int_eq(text_read(&reader, &pair), _i ? TEXT_MALFORMED : TEXT_PAIR);
}
END_TEST

START_TEST(a_buffer_stops_at_its_limit)
{
    struct text_buffer buffer = {.limit = 8};
    text_add(&buffer, "Key", "abc");
    ck_assert_int_eq(buffer.fault, TEXT_INTACT);
    text_append(&buffer, "x", 1);
    ck_assert_int_eq(buffer.fault, TEXT_TOO_LONG);
    ck_assert_uint_eq(buffer.length, 8);
    text_release(&buffer);
}
END_TEST

START_TEST(numbers)
{
    static const char *const bad[] = {
        "", "0x", "-1", "+1", " 1", "1 ", "1a", "18446744073709551616", "0x10000000000000000"};
    uint64_t number = 0;
    ck_assert(text_parse_number("18446744073709551615", &number) && number == UINT64_MAX);
    ck_assert(text_parse_number("0XfF", &number) && number == 255);
    ck_assert(text_parse_number("010", &number) && number == 10);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        ck_assert_msg(!text_parse_number(bad[i], &number), "took \"%s\"", bad[i]);
}
END_TEST

START_TEST(binary_values_round_trip_in_hex_and_base64)
{
    uint64_t random = random_seed();
    for (size_t length = 1; length <= 200; length++) {
        uint8_t bytes[200];
        AUTO_FREE uint8_t *back = malloc(length);
        for (size_t i = 0; i < length; i++)
            bytes[i] = (uint8_t)random_next(&random);

        struct text_buffer buffer = {.limit = 1024};
        text_add_binary(&buffer, "K", bytes, length);
        char padded[300] = "0b";
        EVP_EncodeBlock((uint8_t *)padded + 2, bytes, (int)length);
        AUTO_FREE char *unpadded = strndup(padded, strcspn(padded, "="));

        const char *const spellings[] = {buffer.bytes + 2, padded, unpadded};
        for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
            ck_assert_uint_eq(text_parse_binary(spellings[i], back, length - 1), 0);
            memset(back, 0xff, length);
            ck_assert_uint_eq(text_parse_binary(spellings[i], back, length), length);
            ck_assert_mem_eq(back, bytes, length);
        }
        text_release(&buffer);
    }
}
END_TEST

START_TEST(malformed_binary_values)
{
    static const char *const bad[] = {"", "12", "0x", "0xg0", "0b", "0bA", "0bAA=A", "0bAA==="};
    uint8_t bytes[8];
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        ck_assert_msg(text_parse_binary(bad[i], bytes, sizeof(bytes)) == 0, "took \"%s\"", bad[i]);
}
END_TEST

static const struct {
    const char *text, *outcome; /* the portal and its group, or words of the error */
} portals[] = {
    {"localhost", "localhost:3260 -1"},
    {"127.0.0.1:65535,0", "127.0.0.1:65535 0"},
    {"[::1],65", "[::1]:3260 65"},
    {"[fe80::1%eth0]:1", "[fe80::1%eth0]:1 -1"},
    {"", "host is missing"},
    {":3260", "host is missing"},
    {"::1", "in brackets"},
    {"[::1", "has no ']'"},
    {"[localhost]", "no IPv6 address"},
    {"[::1%]", "no IPv6 address"},
    {"[::1]3260", "stray text"},
    {"a b", "only letters"},
    {"localhost:", "port must be"},
    {"localhost:0", "port must be"},
    {"localhost:65536", "port must be"},
    {"localhost:1,65536", "group tag"},
    {"localhost:1,2,3", "stray text"},
};

START_TEST(portals_are_read_or_refused)
{
    struct portal portal;
    int32_t group = 0;
    struct hf_error error;
    char text[PORTAL_TEXT_SIZE];
    if (portal_parse(portals[_i].text, &portal, &group, &error) == HF_OK)
        snprintf(error.message, sizeof(error.message), "%s %d", portal_format(&portal, text),
                 group);
    ck_assert_msg(strstr(error.message, portals[_i].outcome), "got \"%s\"", error.message);
}
END_TEST

START_TEST(portals_compare_by_meaning)
{
    ck_assert(portal_equal(&(struct portal){"::1", 1}, &(struct portal){"0:0::0001", 1}));
    ck_assert(portal_equal(&(struct portal){"LocalHost", 1}, &(struct portal){"localhost", 1}));
    ck_assert(!portal_equal(&(struct portal){"::1", 1}, &(struct portal){"::1", 2}));
    ck_assert(!portal_equal(&(struct portal){"fe80::1%a", 1}, &(struct portal){"fe80::1%b", 1}));
}
END_TEST

static const char *describe(enum opcode opcode, uint8_t flags, const char *data, size_t length)
{
    static char line[512];
    uint8_t bhs[BHS_SIZE] = {opcode, flags};
    pdu_put(bhs, BHS_ITT, 0x2a);
    pdu_put(bhs, BHS_BUFFER_OFFSET, 8192);
    put_be24(bhs + BHS_DATA_LENGTH, (uint32_t)length);
    pdu_describe(line, sizeof(line), bhs, (const uint8_t *)data);
    return line;
}

START_TEST(a_trace_shows_fields_and_no_user_data)
{
    ck_assert_str_eq(describe(OP_DATA_OUT, FLAG_FINAL, "A=private", 9),
                     "Data-Out [F] itt=0x0000002a ttt=0x00000000 exp_stat_sn=0 data_sn=0 "
                     "offset=8192 length=9");
    ck_assert_str_eq(describe(0x1c, 0, NULL, 0), "Opcode 0x1c");
    ck_assert_ptr_nonnull(strstr(describe(OP_TEXT_RESPONSE, 0, "A=\033[0m", 6), " A=\\x1b[0m"));
}
END_TEST

START_TEST(a_trace_hides_chap_values_wherever_the_text_is_cut)
{
    static const char text[] = "CHAP_N=alice\0CHAP_R=0bQQQQQQ==\0CHAP_C=0bQQQ=\0CHAP_I=7";
    ck_assert_ptr_nonnull(strstr(describe(OP_LOGIN_REQUEST, 0, text, sizeof(text)),
                                 "CHAP_N=alice CHAP_R=(hidden) CHAP_C=(hidden) CHAP_I=7"));
    for (size_t start = 0; start < sizeof(text); start++)
        for (size_t end = start; end <= sizeof(text); end++)
            ck_assert_ptr_null(
                strchr(describe(OP_LOGIN_RESPONSE, 0, text + start, end - start), 'Q'));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, reading_survives_padding_bad_items_and_a_missing_last_nul);
    tcase_add_loop_test(tests, a_key_has_at_most_63_characters, 0, 2);
    tcase_add_test(tests, a_buffer_stops_at_its_limit);
    tcase_add_test(tests, numbers);
    tcase_add_test(tests, binary_values_round_trip_in_hex_and_base64);
    tcase_add_test(tests, malformed_binary_values);
    tcase_add_loop_test(tests, portals_are_read_or_refused, 0, ARRAY_SIZE(portals));
    tcase_add_test(tests, portals_compare_by_meaning);
    tcase_add_test(tests, a_trace_shows_fields_and_no_user_data);
    tcase_add_test(tests, a_trace_hides_chap_values_wherever_the_text_is_cut);
}
