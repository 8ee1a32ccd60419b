/* Turning requests into commands: splitting, partial blocks, thin disks and extents. */
#include "fake/fixture.h"
#include "unit/support/random.h"

static void make_thin(bool holes_are_zero)
{
    disk->thin = disk->provisioning.unmap = disk->provisioning.write_same_unmap = true;
    disk->holes_are_zero = holes_are_zero;
}

static void refuse(uint8_t opcode)
{
    fake_answer((struct fake_rule){opcode, .times = FOREVER, .key = SENSE_ILLEGAL_REQUEST,
                                   .code = ASC_INVALID_OPCODE});
}

START_TEST(a_lun_is_described)
{
    make_thin(true);
    log_in();
    const struct hf_lun_info *info = hf_lun_info(lun);
    ck_assert(info->is_disk && info->can_discard && !info->read_only && !info->rotational);
    ck_assert_uint_eq(info->size, FAKE_SIZE);
    ck_assert_uint_eq(info->physical_block_size, 512);
    ck_assert_str_eq(info->wwid, "naa.5000000000000001");
    ck_assert_str_eq(info->vendor, "FAKE");
    ck_assert_str_eq(info->serial, "serial");
    ck_assert_int_eq(info->state, HF_LUN_READY);
}

START_TEST(transfers_are_split_by_the_stated_limit_or_a_default)
{
    disk->limits.transfer = _i ? 100 : 0;
    log_in();
    for (size_t i = 0; i < FAKE_SIZE; i++)
        buffer[i] = (uint8_t)(i % 251);
    assert_ok(hf_write(lun, buffer, FAKE_SIZE, 0, 0, NULL));
    ck_assert_mem_eq(disk->data, buffer, FAKE_SIZE);
    memset(buffer, 0, FAKE_SIZE);
    assert_ok(hf_read(lun, buffer, FAKE_SIZE, 0, NULL));
    ck_assert_mem_eq(disk->data, buffer, FAKE_SIZE);
    ck_assert_uint_eq(sent(SCSI_WRITE_10), _i ? 41 : 2);
    ck_assert_uint_eq(sent(SCSI_READ_10), _i ? 41 : 2);
    ck_assert_uint_eq(hf_lun_info(lun)->bytes_read, FAKE_SIZE);
    ck_assert_uint_eq(hf_lun_info(lun)->writes, 1);
}

START_TEST(the_far_end_of_a_large_disk_takes_long_commands)
{
    disk->blocks = UINT64_C(1) << 40;
    log_in();
    const uint64_t offset = hf_lun_info(lun)->size - sizeof(new_data);
    assert_ok(hf_write(lun, new_data, sizeof(new_data), offset, 0, NULL));
    assert_ok(hf_read(lun, buffer, sizeof(new_data), offset, NULL));
    ck_assert_mem_eq(buffer, new_data, sizeof(new_data));
    ck_assert_uint_eq(last_sent(SCSI_WRITE_16)->lba, disk->blocks - 8);
    ck_assert_uint_eq(last_sent(SCSI_READ_16)->lba, disk->blocks - 8);
}

START_TEST(concurrent_writes_to_parts_of_blocks_all_land)
{
    enum {
        COUNT = 200,
        SPAN = 16 * 4096,
    };
    static uint8_t data[SPAN];
    static struct result results[COUNT];
    uint64_t seed = random_seed();
    disk->block_size = 4096;
    disk->blocks /= 8;
    log_in();
    for (size_t i = 0; i < SPAN; i++)
        data[i] = (uint8_t)(1 + random_below(&seed, 255));
    size_t count = 0;
    for (uint32_t at = 0; at < SPAN; count++) {
        const uint32_t wanted = 1 + random_below(&seed, count % 8 ? 600 : 9000);
        const uint32_t length = count == COUNT - 1 ? SPAN - at : MIN(SPAN - at, wanted);
        if (count % 5 == 0) {
            memset(data + at, 0, length);
            assert_ok(hf_write_zeroes_async(lun, length, at, 0, note, &results[count]));
        } else {
            assert_ok(hf_write_async(lun, data + at, length, at, 0, note, &results[count]));
        }
        at += length;
    }
    while (count-- > 0)
        assert_ok(await(&results[count]));
    ck_assert_mem_eq(disk->data, data, SPAN);
    assert_ok(hf_read(lun, buffer, SPAN - 20, 7, NULL));
    ck_assert_mem_eq(buffer, data + 7, SPAN - 20);
}

START_TEST(a_whole_block_write_does_not_slip_into_a_read_modify_write)
{
    struct result part = {0};
    struct result whole = {0};
    struct result later = {0};
    struct result elsewhere = {0};
    log_in();
    assert_ok(hf_write_async(lun, old_data, 10, 0, 0, note, &part));
    assert_ok(hf_write_async(lun, new_data, 512, 0, 0, note, &whole));
    assert_ok(hf_write_async(lun, old_data, 10, 100, 0, note, &later));
    assert_ok(hf_write_async(lun, new_data, 512, 512, 0, note, &elsewhere));
    ck_assert_uint_eq(hf_lun_info(lun)->in_flight, 2);
    ck_assert_uint_eq(hf_lun_info(lun)->held, 2);
    assert_ok(await(&later));
    memset(new_data + 100, 'o', 10);
    ck_assert_mem_eq(disk->data, new_data, 1024);
    ck_assert_uint_eq(counter("read_modify_writes"), 2);
}

START_TEST(zeroing_unmaps_only_where_holes_read_as_zeroes)
{
    make_thin(_i);
    disk->limits.write_same = 3;
    log_in();
    assert_ok(write_block());
    assert_ok(hf_write_zeroes(lun, 4000, 50, 0, NULL));
    memset(new_data + 50, 0, 4000);
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert_uint_eq(sent(SCSI_WRITE_SAME_16), 2);
    ck_assert_uint_eq(last_sent(SCSI_WRITE_SAME_16)->cdb[1], _i ? CDB_UNMAP : 0);
    assert_ok(hf_write_zeroes(lun, 512, 0, HF_IO_NO_HOLE, NULL));
    ck_assert_uint_eq(last_sent(SCSI_WRITE_SAME_16)->cdb[1], 0);
}

START_TEST(zeroing_falls_back_to_writes_and_remembers)
{
    make_thin(true);
    refuse(SCSI_WRITE_SAME_16);
    log_in();
    for (int round = 0; round < 2; round++) {
        assert_ok(write_block());
        assert_ok(hf_write_zeroes(lun, FAKE_SIZE, 0, 0, NULL));
        ck_assert_mem_eq(disk->data, buffer, FAKE_SIZE);
    }
    ck_assert_uint_eq(sent(SCSI_WRITE_SAME_16), 2);
    ck_assert(logged("refuses WRITE SAME with UNMAP") && logged("refuses WRITE SAME;"));
}

START_TEST(a_discard_takes_whole_blocks_within_the_limit)
{
    make_thin(false);
    disk->limits.unmap = 4;
    log_in();
    assert_ok(write_block());
    assert_ok(hf_discard(lun, 3900, 100, HF_IO_FUA, NULL));
    memset(new_data + 512, 0xdd, 3072);
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
    ck_assert_uint_eq(sent(SCSI_UNMAP), 2);
    ck_assert_uint_eq(sent(SCSI_SYNCHRONIZE_CACHE_10), 1);
    assert_ok(hf_discard(lun, 100, 100, 0, NULL));
    ck_assert_uint_eq(sent(SCSI_UNMAP), 2);
    ck_assert_uint_eq(hf_lun_info(lun)->discards, 2);
}

START_TEST(a_discard_falls_back_to_write_same_and_then_to_nothing)
{
    make_thin(false);
    refuse(SCSI_UNMAP);
    log_in();
    assert_ok(hf_discard(lun, 4096, 0, 0, NULL));
    ck_assert_uint_eq(last_sent(SCSI_WRITE_SAME_16)->cdb[1], CDB_UNMAP);
    refuse(SCSI_WRITE_SAME_16);
    assert_ok(hf_discard(lun, 4096, 0, 0, NULL));
    assert_ok(hf_discard(lun, 4096, 0, 0, NULL));
    ck_assert_uint_eq(fake.logged, 3);
    ck_assert(!hf_lun_info(lun)->can_discard);
}

static void answer_runs(const struct lba_run *runs, size_t count)
{
    static uint8_t data[8 + 8 * 16];
    put_be32(data, (uint32_t)(4 + 16 * count));
    for (size_t i = 0; i < count; i++) {
        put_be64(data + 8 + 16 * i, runs[i].lba);
        put_be32(data + 16 + 16 * i, runs[i].blocks);
        data[20 + 16 * i] = (uint8_t)(runs[i].deallocated | runs[i].anchored << 1);
    }
    fake_answer((struct fake_rule){SCSI_SERVICE_ACTION_IN_16, .data = data,
                                   .length = (uint32_t)(8 + 16 * count)});
}

START_TEST(extents_are_clipped_and_merged)
{
    static const struct lba_run runs[] = {
        {0, 2, false, false}, {2, 2, false, false}, {4, 4, true, false}, {8, 99, false, true}};
    struct hf_extent extents[4];
    size_t count = _i ? 4 : 2;
    make_thin(true);
    log_in();
    answer_runs(runs, ARRAY_SIZE(runs));
    assert_ok(hf_extents(lun, 5000, 600, extents, &count, NULL));
    ck_assert_uint_eq(count, _i ? 3 : 2);
    ck_assert(extents[0].length == 2048 - 600 && extents[0].flags == 0);
    ck_assert(extents[1].length == 2048 && extents[1].flags == (HF_EXTENT_HOLE | HF_EXTENT_ZERO));
    ck_assert(!_i || (extents[2].length == 5600 - 4096 && extents[2].flags == HF_EXTENT_ZERO));
}

START_TEST(extents_that_cannot_be_had_are_data)
{
    static const struct lba_run elsewhere = {5, 100, true, false};
    struct hf_extent extent;
    size_t count = 1;
    make_thin(true);
    log_in();
    if (_i)
        refuse(SCSI_SERVICE_ACTION_IN_16);
    else
        answer_runs(&elsewhere, 1);
    assert_ok(hf_extents(lun, 4096, 0, &extent, &count, NULL));
    ck_assert(count == 1 && extent.length == 4096 && extent.flags == 0);
}

START_TEST(a_read_only_login_sends_no_write)
{
    set_option("read-only", "yes");
    log_in();
    ck_assert(hf_lun_info(lun)->read_only);
    assert_status(write_block(), HF_ERR_READ_ONLY);
    assert_status(hf_write_zeroes(lun, 512, 0, 0, NULL), HF_ERR_READ_ONLY);
    assert_status(hf_discard(lun, 512, 0, 0, NULL), HF_ERR_READ_ONLY);
    ck_assert_uint_eq(fake.logged, 0);
    assert_ok(read_block());
}

START_TEST(steady_io_allocates_nothing)
{
    log_in();
    assert_ok(hf_write(lun, new_data, 100, 0, 0, NULL));
    fake.allocations_left = 0;
    assert_ok(write_block());
    assert_ok(read_block());
    assert_ok(hf_write(lun, new_data, 100, 0, 0, NULL));
    assert_ok(hf_flush(lun, NULL));
    ck_assert_int_eq(fake.allocations_left, 0);
    fake.allocations_left = -1;
}

START_TEST(a_very_deep_queue_completes)
{
    static struct result results[5000];
    log_in();
    for (size_t i = 0; i < ARRAY_SIZE(results); i++)
        hf_read_async(lun, buffer, 512, 0, note, &results[i]);
    assert_ok(await(&results[ARRAY_SIZE(results) - 1]));
    ck_assert_uint_eq(hf_lun_info(lun)->reads, ARRAY_SIZE(results));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_lun_is_described);
    tcase_add_loop_test(tests, transfers_are_split_by_the_stated_limit_or_a_default, 0, 2);
    tcase_add_test(tests, the_far_end_of_a_large_disk_takes_long_commands);
    tcase_add_test(tests, concurrent_writes_to_parts_of_blocks_all_land);
    tcase_add_test(tests, a_whole_block_write_does_not_slip_into_a_read_modify_write);
    tcase_add_loop_test(tests, zeroing_unmaps_only_where_holes_read_as_zeroes, 0, 2);
    tcase_add_test(tests, zeroing_falls_back_to_writes_and_remembers);
    tcase_add_test(tests, a_discard_takes_whole_blocks_within_the_limit);
    tcase_add_test(tests, a_discard_falls_back_to_write_same_and_then_to_nothing);
    tcase_add_loop_test(tests, extents_are_clipped_and_merged, 0, 2);
    tcase_add_loop_test(tests, extents_that_cannot_be_had_are_data, 0, 2);
    tcase_add_test(tests, a_read_only_login_sends_no_write);
    tcase_add_test(tests, steady_io_allocates_nothing);
    tcase_add_test(tests, a_very_deep_queue_completes);
}
