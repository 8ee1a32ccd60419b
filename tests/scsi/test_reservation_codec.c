/* PERSISTENT RESERVE IN and OUT against bytes laid out from SPC-4's tables. */
#include "base/bytes.h"
#include "scsi/reservation.h"
#include "unit/support/random.h"
#include "unit/unit.h"

#define AUTO_REPORT AUTO_FREE struct hf_pr_report

static size_t add_descriptor(uint8_t *data, size_t at, uint8_t flags, const char *id,
                             uint32_t length)
{
    put_be64(data + at, 0x1122334455667788);
    data[at + 12] = flags;
    data[at + 13] = 5;
    put_be16(data + at + 18, 2);
    put_be32(data + at + 20, length);
    memcpy(data + at + 24, id, length);
    put_be32(data + 4, at + 24 + length - 8);
    return at + 24 + length;
}

START_TEST(transport_ids_are_decoded)
{
    static const struct {
        char id[40];
        uint32_t length;
        const char *name;
    } cases[] = {
        {"\x45\0\0\x1ciqn.a,i,0x00023d000001", 32, "iqn.a,i,0x00023d000001"},
        {"\x05\0\0\x04\x1b[2J", 8, "\\x1b[2J"},
        {"\0\0\0\0\0\0\0\0\x21\0\0\x24\xff\x01\x02\x03", 24, "Fibre Channel 0x21000024ff010203"},
        {"\x06\0\0\0\x50\0\xc5\0\x01\x02\x03\x04", 24, "SAS 0x5000c50001020304"},
        {"\x04\0\0\0\0\0\0\0\xfe", 24, "SRP 0xfe000000000000000000000000000000"},
        {"\x0f\xab", 2, "TransportID 0x0fab"},
    };
    uint8_t data[512] = {0, 0, 0, 9};
    size_t length = 8;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        length = add_descriptor(data, length, i & 3, cases[i].id, cases[i].length);

    AUTO_REPORT *report = NULL;
    ck_assert_int_eq(pr_in_decode(HF_PR_FULL_STATUS, data, length, &report, NULL), HF_OK);
    ck_assert_uint_eq(hf_pr_summary(report)->generation, 9);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const struct hf_pr_entry *entry = hf_pr_entry(report, i);
        ck_assert_str_eq(entry->initiator, cases[i].name);
        ck_assert_uint_eq(entry->key, 0x1122334455667788);
        ck_assert_int_eq(entry->type, i & 1 ? 5 : 0);
        ck_assert(entry->all_target_ports == ((i & 2) != 0));
        ck_assert_uint_eq(entry->relative_port, 2);
    }
    ck_assert_ptr_null(hf_pr_entry(report, ARRAY_SIZE(cases)));
}

START_TEST(types_count_only_when_the_mask_is_valid)
{
    const uint8_t data[] = {0, 8, 0x05, _i ? 0x81 : 0, 0x22, 0x01, 0, 0};
    AUTO_REPORT *report = NULL;
    ck_assert_int_eq(pr_in_decode(HF_PR_CAPABILITIES, data, 8, &report, NULL), HF_OK);
    ck_assert_uint_eq(report->summary.flags, HF_PR_APTPL | HF_PR_ALL_TG_PT);
    ck_assert_uint_eq(report->summary.types, _i ? 1 << 1 | 1 << 5 | 1 << 8 : 0);
    ck_assert(report->summary.aptpl_active == _i);
}

START_TEST(a_partial_answer_is_refused)
{
    static const struct {
        enum hf_pr_query query;
        uint32_t additional, length;
        enum hf_status status;
    } cases[] = {
        {HF_PR_READ_KEYS, 0, 7, HF_ERR_PROTOCOL},
        {HF_PR_READ_KEYS, 16, 16, HF_ERR_PROTOCOL},
        {HF_PR_READ_KEYS, 12, 20, HF_ERR_PROTOCOL},
        {HF_PR_READ_KEYS, UINT32_MAX, 64, HF_ERR_UNSUPPORTED},
        {HF_PR_READ_RESERVATION, 8, 16, HF_ERR_PROTOCOL},
        {HF_PR_FULL_STATUS, 20, 28, HF_ERR_PROTOCOL},
        {HF_PR_FULL_STATUS, 65496, 65504, HF_ERR_UNSUPPORTED},
    };
    static uint8_t data[PR_IN_MAX_LENGTH];
    put_be32(data + 4, cases[_i].additional);
    struct hf_pr_report *report = NULL;
    ck_assert_int_eq(pr_in_decode(cases[_i].query, data, cases[_i].length, &report, NULL),
                     cases[_i].status);
    ck_assert_ptr_null(report);
}

/* The buffer is exact, so the sanitizer sees any read past it. */
START_TEST(a_damaged_full_status_is_refused_or_printable)
{
    uint64_t state = random_seed();
    size_t accepted = 0;
    for (int round = 0; round < 5000; round++) {
        uint8_t whole[256] = {0};
        size_t length = 8;
        for (int i = 0; i < 3; i++)
            length = add_descriptor(whole, length, 0, "\x05\0\0\x14iqn.2026-01.test:abc", 24);
        for (int i = 0; i < 3; i++)
            whole[random_below(&state, length)] = random_next(&state);
        AUTO_FREE uint8_t *data = memcpy(malloc(length), whole, length);
        AUTO_REPORT *report = NULL;
        if (pr_in_decode(HF_PR_FULL_STATUS, data, length, &report, NULL) != HF_OK)
            continue;
        accepted++;
        for (size_t i = 0; i < report->summary.entries; i++)
            ck_assert(!strpbrk(report->entries[i].initiator, "\n\r\t\x1b\x7f"));
    }
    ck_assert(accepted > 0 && accepted < 5000);
}

static void assert_bytes(struct hf_pr_request request, const char *cdb, const char *data,
                         size_t length)
{
    uint8_t made_cdb[PR_CDB_SIZE];
    ck_assert_int_eq(pr_out_check(&request, NULL), HF_OK);
    ck_assert_uint_eq(pr_out_length(&request), length);
    AUTO_FREE uint8_t *made = malloc(length);
    pr_out_encode(&request, made_cdb, made);
    ck_assert_mem_eq(made_cdb, cdb, PR_CDB_SIZE);
    ck_assert_mem_eq(made, data, length);
}

#define KEYS                                                                                       \
    "\0\0\0\0\0\0\0\x01"                                                                           \
    "\xff\0\0\0\0\0\0\x02"

START_TEST(commands_have_the_standard_layout)
{
    struct hf_pr_request request = {
        .action = HF_PR_PREEMPT_ABORT, .type = 5, .key = 1, .action_key = 0xff00000000000002};
    assert_bytes(request, "\x5f\x05\x05\0\0\0\0\0\x18\0", KEYS "\0\0\0\0\0\0\0\0", 24);

    request.action = HF_PR_REGISTER;
    request.flags = HF_PR_APTPL | HF_PR_ALL_TG_PT | HF_PR_SPEC_I_PT;
    request.initiators = (const char *[]){"iqn.a", "iqn.bcd,i,0x00023d000001"};
    request.initiator_count = 2;
    assert_bytes(request, "\x5f\0\0\0\0\0\0\0\x54\0",
                 KEYS "\0\0\0\0\x0d\0\0\0\0\0\0\x38"
                      "\x05\0\0\x14iqn.a\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"
                      "\x45\0\0\x1ciqn.bcd,i,0x00023d000001\0\0\0\0",
                 84);

    request.action = HF_PR_REGISTER_MOVE;
    request.flags = HF_PR_APTPL | HF_PR_UNREGISTER;
    request.initiator_count = 1;
    request.relative_port = 0x102;
    assert_bytes(request, "\x5f\x07\0\0\0\0\0\0\x30\0",
                 KEYS "\0\x03\x01\x02\0\0\0\x18"
                      "\x05\0\0\x14iqn.a\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0",
                 48);
}

START_TEST(senseless_requests_are_refused)
{
    const char *many[PR_MAX_INITIATORS + 1] = {"iqn.a,i,0x123"};
    const struct hf_pr_request requests[] = {
        {.action = 8},
        {.flags = 1 << 20},
        {.action = HF_PR_RESERVE, .key = 1, .type = 4},
        {.action = HF_PR_CLEAR},
        {.flags = HF_PR_SPEC_I_PT},
        {.flags = HF_PR_SPEC_I_PT, .initiator_count = 1},
        {.flags = HF_PR_SPEC_I_PT, .initiators = many, .initiator_count = 1},
        {.flags = HF_PR_SPEC_I_PT, .initiators = many + 1, .initiator_count = 1},
        {.flags = HF_PR_SPEC_I_PT, .initiators = many, .initiator_count = ARRAY_SIZE(many)},
        {.action = HF_PR_REGISTER_MOVE, .key = 1, .action_key = 2},
    };
    for (size_t i = 0; i < ARRAY_SIZE(requests); i++)
        ck_assert_int_eq(pr_out_check(&requests[i], NULL), HF_ERR_USAGE);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, transport_ids_are_decoded);
    tcase_add_loop_test(tests, types_count_only_when_the_mask_is_valid, 0, 2);
    tcase_add_loop_test(tests, a_partial_answer_is_refused, 0, 7);
    tcase_add_test(tests, a_damaged_full_status_is_refused_or_printable);
    tcase_add_test(tests, commands_have_the_standard_layout);
    tcase_add_test(tests, senseless_requests_are_refused);
}
