/* The SCSI codecs, against bytes laid out by hand from SPC-4 and SBC-3. */
#include "scsi/alua.h"
#include "scsi/cdb.h"
#include "scsi/disk.h"
#include "scsi/inquiry.h"
#include "scsi/luns.h"
#include "scsi/sense.h"
#include "unit/support/random.h"
#include "unit/unit.h"

#define BYTES(...)   ((const uint8_t[]){__VA_ARGS__}), sizeof((const uint8_t[]){__VA_ARGS__})
#define TEXT(string) (const uint8_t *)(string), sizeof(string) - 1

static uint8_t cdb[CDB_SIZE];

static void assert_cdb(const uint8_t *start, size_t length)
{
    uint8_t expected[CDB_SIZE] = {0};
    memcpy(expected, start, length);
    ck_assert_mem_eq(cdb, expected, CDB_SIZE);
    memset(cdb, 0xff, CDB_SIZE);
}

START_TEST(reads_and_writes_grow_when_they_must)
{
    cdb_read(cdb, 0xfffffffe, 1);
    assert_cdb(BYTES(0x28, 0, 0xff, 0xff, 0xff, 0xfe, 0, 0, 1));
    cdb_read(cdb, 0xfffffffe, 3);
    assert_cdb(BYTES(0x88, 0, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xfe, 0, 0, 0, 3));
    cdb_write(cdb, 5, 0xffff, true);
    assert_cdb(BYTES(0x2a, 0x08, 0, 0, 0, 5, 0, 0xff, 0xff));
    cdb_write(cdb, 5, 0x10000, false);
    assert_cdb(BYTES(0x8a, 0, 0, 0, 0, 0, 0, 0, 0, 5, 0, 1, 0, 0));
}

START_TEST(other_commands_are_laid_out)
{
    uint8_t list[UNMAP_LIST_SIZE];
    cdb_inquiry_page(cdb, 0x83, 0x1234);
    assert_cdb(BYTES(0x12, 1, 0x83, 0x12, 0x34));
    cdb_report_luns(cdb, 0x01020304);
    assert_cdb(BYTES(0xa0, 0, 0, 0, 0, 0, 1, 2, 3, 4));
    cdb_report_port_groups(cdb, 0x100);
    assert_cdb(BYTES(0xa3, 0x0a, 0, 0, 0, 0, 0, 0, 1, 0));
    cdb_mode_sense_6(cdb, 8, 252);
    assert_cdb(BYTES(0x1a, 0, 8, 0, 252));
    cdb_mode_sense_10(cdb, 0x3f, 0x1000);
    assert_cdb(BYTES(0x5a, 0, 0x3f, 0, 0, 0, 0, 0x10, 0));
    cdb_read_capacity_16(cdb, 32);
    assert_cdb(BYTES(0x9e, 0x10, [13] = 32));
    cdb_get_lba_status(cdb, 9, 24);
    assert_cdb(BYTES(0x9e, 0x12, [9] = 9, [13] = 24));
    cdb_write_same(cdb, 9, 2, true);
    assert_cdb(BYTES(0x93, 0x08, [9] = 9, [13] = 2));
    cdb_unmap(cdb, list, 9, 2);
    assert_cdb(BYTES(0x42, [8] = 24));
    const uint8_t expected[UNMAP_LIST_SIZE] = {0, 22, 0, 16, [15] = 9, [19] = 2};
    ck_assert_mem_eq(list, expected, sizeof(list));
}

START_TEST(sense_comes_in_two_formats)
{
    struct sense sense;
    char text[SENSE_TEXT_SIZE];
    ck_assert(sense_parse(BYTES(0xf0, 0, 0x27, [7] = 10, [12] = 0x27, 0x07), &sense));
    ck_assert_str_eq(sense_describe(&sense, text),
                     "data protect: no space is left to allocate (07/27/07)");
    ck_assert(sense_parse(BYTES(0x73, 0x06, 0x29, 0x03), &sense) && sense.deferred);
    ck_assert(sense_in_family(&sense, ASC_RESET) && !sense_in_family(&sense, ASC_MODE_CHANGED));
    ck_assert_str_eq(sense_describe(&sense, text), "unit attention: power on or reset (06/29/03)");
    ck_assert(sense_parse(BYTES(0x70, 0, 0x03, [7] = 5, [12] = 0x11, 0), &sense));
    ck_assert_str_eq(sense_describe(&sense, text), "medium error (03/00/00)");
    ck_assert(!sense_parse(BYTES(0x7f, 5, 5, 5), &sense) && sense.key == 0);
    ck_assert(!sense_parse(BYTES(0x70, 0, 5), &sense));
}

START_TEST(inquiry_text_is_trimmed_and_escaped)
{
    struct inquiry inquiry;
    ck_assert(inquiry_parse(TEXT("\1\0\6\2\37\x10\0\2 A\33[2J  Model\0\0\0\0\0\0\0\0\0\0\0"
                                 "1.0"),
                            &inquiry));
    ck_assert(inquiry.present && inquiry.implicit_alua && !inquiry.explicit_alua);
    ck_assert_str_eq(device_type_name(inquiry.device_type), "tape");
    ck_assert_str_eq(inquiry.vendor, "A\\x1b[2J");
    ck_assert_str_eq(inquiry.model, "Model");
    ck_assert_str_eq(inquiry.revision, "1.0");
    ck_assert(inquiry_parse(BYTES(0x20), &inquiry) && inquiry.present && inquiry.unreachable);
    ck_assert(inquiry_parse(BYTES(0x3f), &inquiry) && !inquiry.present);
    ck_assert(inquiry_parse(BYTES(0x60), &inquiry) && !inquiry.present);
    ck_assert_str_eq(device_type_name(0x1e), "other");
}

#define T10               "\2\1\0\10VENDOR 1"
#define LOCAL_NAA         "\1\3\0\10\x30\0\0\0\0\0\0\1"
#define EUI               "\1\2\0\10\1\2\3\4\5\6\7\10"
#define NAA               "\1\3\0\10\x50\0\0\0\0\0\0\2"
#define PORT_NAA          "\1\x13\0\10\x60\0\0\0\0\0\0\3"
#define GROUP             "\1\x15\0\4\0\0\1\2"
#define PAGE(designators) TEXT("\0\x83\0\xff" designators)

START_TEST(the_best_designator_of_the_logical_unit_is_the_wwid)
{
    struct identification id;
    vpd_parse_identification(PAGE(T10 PORT_NAA), &id);
    ck_assert_str_eq(id.wwid, "t10.VENDOR 1");
    ck_assert_int_eq(id.port_group, NO_PORT_GROUP);
    vpd_parse_identification(PAGE(T10 "\3\10\0\10iqn.a:b\0"), &id);
    ck_assert_str_eq(id.wwid, "iqn.a:b");
    vpd_parse_identification(PAGE(LOCAL_NAA EUI T10), &id);
    ck_assert_str_eq(id.wwid, "eui.0102030405060708");
    vpd_parse_identification(PAGE(EUI GROUP NAA "\1\3\0\20\x60 cut short"), &id);
    ck_assert_str_eq(id.wwid, "naa.5000000000000002");
    ck_assert_int_eq(id.port_group, 0x102);
}

#define OTHER_T10 "\2\1\0\10VENDOR 2"
#define OTHER_NAA "\1\3\0\10\x50\0\0\0\0\0\0\3"

static const struct {
    const uint8_t *ours;
    size_t our_length;
    const uint8_t *theirs;
    size_t their_length;
    bool match;
} pairs[] = {
    {PAGE(NAA T10 GROUP), PAGE(PORT_NAA T10 NAA), true},
    {PAGE(NAA T10), PAGE(NAA OTHER_T10), true},
    {PAGE(NAA EUI T10), PAGE(EUI OTHER_T10), true},
    {PAGE(NAA T10), PAGE(T10), true},
    {PAGE(NAA OTHER_NAA), PAGE(OTHER_NAA), true},
    {PAGE(NAA T10), PAGE(OTHER_NAA T10), false},
    {PAGE(NAA T10), PAGE(EUI OTHER_T10), false},
    {PAGE(NAA), PAGE(T10), false},
    {PAGE(PORT_NAA), PAGE(PORT_NAA), false},
    {PAGE(NAA), TEXT("\0\x80\0\xff" NAA), false},
    {PAGE(T10 T10 T10 T10 T10 T10 T10 T10 T10 NAA T10), PAGE(NAA), true},
};

START_TEST(identity_goes_by_the_best_designator_that_both_have)
{
    struct identification ours;
    struct identification theirs;
    vpd_parse_identification(pairs[_i].ours, pairs[_i].our_length, &ours);
    vpd_parse_identification(pairs[_i].theirs, pairs[_i].their_length, &theirs);
    ck_assert(identification_matches(&ours, &theirs) == pairs[_i].match);
    ck_assert(identification_matches(&theirs, &ours) == pairs[_i].match);
    ck_assert(identification_has(&ours, ours.wwid) == (ours.wwid[0] != '\0'));
}

START_TEST(capacities_are_read_and_judged)
{
    struct capacity capacity;
    ck_assert(capacity_parse_16(BYTES(0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 16, 0, 0, 3, 0xc0), &capacity));
    ck_assert(capacity.blocks == 0x100000001 && capacity.block_size == 4096 && capacity.thin);
    ck_assert(capacity.physical_exponent == 3 && capacity.holes_are_zero);
    ck_assert(capacity_is_usable(&capacity));
    ck_assert(capacity_parse_10(BYTES(0, 0, 0, 9, 0, 0, 2, 8), &capacity) && capacity.blocks == 10);
    ck_assert(!capacity_is_usable(&capacity));
    ck_assert(!capacity_parse_10(BYTES(0xff, 0xff, 0xff, 0xff, 0, 0, 2, 0), &capacity));
    ck_assert(!capacity_is_usable(&(struct capacity){.blocks = 1ULL << 54, .block_size = 512}));
    ck_assert(!capacity_is_usable(&(struct capacity){.blocks = 1}));
}

START_TEST(short_pages_state_less)
{
    const uint8_t page[44] = {0, 0xb0, 0, 40, [11] = 7, [23] = 8, [43] = 9};
    struct block_limits limits = vpd_parse_block_limits(page, sizeof(page));
    ck_assert(limits.transfer == 7 && limits.unmap == 8 && limits.write_same == 9);
    limits = vpd_parse_block_limits(page, 16);
    ck_assert(limits.transfer == 7 && limits.unmap == 0 && limits.write_same == 0);
    ck_assert(vpd_parse_provisioning(BYTES(0, 0xb2, 0, 4, 0, 0x40)).write_same_unmap);
    ck_assert(!vpd_parse_provisioning(BYTES(0, 0xb2, 0, 1, 0, 0x80)).unmap);
    ck_assert(vpd_parse_rotational(BYTES(0, 0xb1, 0, 2, 0x1c, 0x20)));
    ck_assert(!vpd_parse_rotational(BYTES(0, 0xb1, 0, 2, 0, 1)));
}

START_TEST(the_caching_page_is_found_behind_others)
{
    struct disk_mode mode;
    ck_assert(mode_parse_6(
        BYTES(25, 0, 0x90, 8, [12] = 1, 2, 4, 0, 0x48, 1, 0, 2, 4, 4, 0x88, 2, 0, 0), &mode));
    ck_assert(mode.write_protected && mode.has_fua && mode.cache == WRITE_CACHE_OFF);
    ck_assert(mode_parse_10(BYTES(0, 10, [8] = 8, 2, 4, 0), &mode) && mode.cache == WRITE_CACHE_ON);
    ck_assert(mode_parse_6(BYTES(3, 0, 0, 0, 8, 2, 4, 0), &mode));
    ck_assert_int_eq(mode.cache, WRITE_CACHE_UNKNOWN);
}

static const struct {
    uint8_t address[LUN_SIZE];
    uint64_t number;
} addresses[] = {
    {{0, 1}, 1},
    {{0x41, 0x01}, 257},
    {{0x01, 0x01}, 257},
    {{0x7f, 0xff}, 16383},
    {{0xd2, 1, 0, 0}, 0x10000},
    {{0, 1, 0x40, 2}, 0x40020001},
    {{0xc1, 0x01}, 0xc101},
};

START_TEST(luns_are_numbered_as_administrators_see_them)
{
    ck_assert_uint_eq(lun_number(addresses[_i].address), addresses[_i].number);
}

START_TEST(lists_end_where_the_header_or_the_data_does)
{
    uint8_t list[40] = {[3] = 16};
    struct lba_run run;
    ck_assert(lun_list_entry(list, 40, 1) == list + 16 && !lun_list_entry(list, 40, 2));
    ck_assert(!lun_list_entry(list, 23, 1) && !lun_list_entry(list, 7, 0));
    list[3] = 36;
    list[36] = 1;
    ck_assert(lba_status_run(list, 40, 1, &run) && run.deallocated);
    ck_assert(!lba_status_run(list, 39, 1, &run) && !lba_status_run(list, 40, 2, &run));
}

START_TEST(port_groups_are_found_by_number)
{
    const uint8_t data[] = {
        0, 0, 0, 32, 0x81, 0, 0, 7, [11] = 2, [20] = 0x0f, 0, 1, 0, [28] = 5, 0, 0, 9, [35] = 0};
    enum access_state state;
    ck_assert(alua_find_state(data, sizeof(data), 7, &state) && alua_is_active(state));
    ck_assert_str_eq(alua_state_name(state), "non-optimised");
    ck_assert(alua_find_state(data, sizeof(data), 256, &state) && state == ACCESS_TRANSITIONING);
    ck_assert(alua_find_state(data, sizeof(data), 9, &state) && state == ACCESS_UNAVAILABLE);
    ck_assert(!alua_find_state(data, sizeof(data), 0, &state));
}

START_TEST(an_empty_default_group_does_not_count_as_active)
{
    uint8_t data[] = {0, 0, 0, 20, [12] = ACCESS_STANDBY, [15] = 1, [19] = 1, [23] = 1};
    ck_assert(!alua_any_active(data, sizeof(data)));
    data[12] = ACCESS_NON_OPTIMISED;
    ck_assert(alua_any_active(data, sizeof(data)));
}

static const struct {
    struct sense sense;
    bool is_the_disks;
} blames[] = {
    {{0x3, 0x1100, false}, true},  {{0x3, 0x0c00, false}, false}, {{0x4, 0x4400, false}, true},
    {{0x4, 0x0801, false}, false}, {{0x2, 0x0800, false}, false}, {{0x5, 0x2100, false}, true},
    {{0x5, 0x2500, false}, false}, {{0x5, 0x2501, false}, true},  {{0x5, 0x9401, false}, false},
    {{0x7, 0x2707, false}, true},  {{0xb, 0x4400, false}, false}, {{0xb, 0x1001, false}, true},
    {{0x9, 0x8000, false}, false}, {{0xe, 0x1d00, false}, true},
};

START_TEST(an_error_is_the_disks_or_the_paths)
{
    ck_assert(sense_blames_disk(&blames[_i].sense) == blames[_i].is_the_disks);
}

static const struct {
    uint8_t type;
    uint32_t stated, meant;
} block_sizes[] = {
    {DEVICE_DISK, 0, 512},   {DEVICE_DISK, 2352, 2352}, {DEVICE_CD, 0, 2048},
    {DEVICE_CD, 2352, 2048}, {DEVICE_CD, 512, 512},
};

START_TEST(block_sizes_are_mended)
{
    struct capacity capacity = {.blocks = 9, .block_size = block_sizes[_i].stated};
    capacity_mend(&capacity, block_sizes[_i].type);
    ck_assert_uint_eq(capacity.block_size, block_sizes[_i].meant);
    capacity = (struct capacity){.blocks = 1};
    capacity_mend(&capacity, block_sizes[_i].type);
    ck_assert(!capacity_is_usable(&capacity));
}

static void parse_as_everything(const uint8_t *bytes, size_t length)
{
    struct identification id;
    char serial[SERIAL_SIZE];
    vpd_parse_identification(bytes, length, &id);
    vpd_parse_serial(bytes, length, serial);
    for (const char *text = id.wwid; *text; text++) {
        if ((uint8_t)*text < ' ')
            ck_abort_msg("a control character got into a WWID");
    }
    vpd_lists(bytes, length, VPD_SERIAL);
    vpd_parse_block_limits(bytes, length);
    vpd_parse_provisioning(bytes, length);
    vpd_parse_rotational(bytes, length);
    sense_parse(bytes, length, &(struct sense){0});
    inquiry_parse(bytes, length, &(struct inquiry){0});
    capacity_parse_10(bytes, length, &(struct capacity){0});
    capacity_parse_16(bytes, length, &(struct capacity){0});
    mode_parse_6(bytes, length, &(struct disk_mode){0});
    mode_parse_10(bytes, length, &(struct disk_mode){0});
    lba_status_run(bytes, length, 2, &(struct lba_run){0});
    alua_any_active(bytes, length);
    alua_find_state(bytes, length, 1, &(enum access_state){0});
}

/* Each input has a buffer of just its size, so that the sanitizer sees a read past the end. */
START_TEST(random_data_is_read_within_bounds)
{
    static const uint8_t pages[] = {0x00, 0x80, 0x83, 0x83, 0xb0, 0xb1, 0xb2};
    uint64_t seed = random_seed();
    for (int round = 0; round < 20000; round++) {
        const size_t length = 1 + random_below(&seed, round % 4 ? 64 : 400);
        uint8_t *bytes = malloc(length);
        for (size_t i = 0; i < length; i++)
            bytes[i] = (uint8_t)random_below(&seed, random_below(&seed, 2) ? 256 : 12);
        if (length > 1)
            bytes[1] = pages[random_below(&seed, sizeof(pages))];
        parse_as_everything(bytes, length);
        free(bytes);
    }
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, reads_and_writes_grow_when_they_must);
    tcase_add_test(tests, other_commands_are_laid_out);
    tcase_add_test(tests, sense_comes_in_two_formats);
    tcase_add_test(tests, inquiry_text_is_trimmed_and_escaped);
    tcase_add_test(tests, the_best_designator_of_the_logical_unit_is_the_wwid);
    tcase_add_loop_test(tests, identity_goes_by_the_best_designator_that_both_have, 0,
                        ARRAY_SIZE(pairs));
    tcase_add_test(tests, capacities_are_read_and_judged);
    tcase_add_test(tests, short_pages_state_less);
    tcase_add_test(tests, the_caching_page_is_found_behind_others);
    tcase_add_loop_test(tests, luns_are_numbered_as_administrators_see_them, 0,
                        ARRAY_SIZE(addresses));
    tcase_add_test(tests, lists_end_where_the_header_or_the_data_does);
    tcase_add_test(tests, port_groups_are_found_by_number);
    tcase_add_test(tests, an_empty_default_group_does_not_count_as_active);
    tcase_add_loop_test(tests, an_error_is_the_disks_or_the_paths, 0, ARRAY_SIZE(blames));
    tcase_add_loop_test(tests, block_sizes_are_mended, 0, ARRAY_SIZE(block_sizes));
    tcase_add_test(tests, random_data_is_read_within_bounds);
}
