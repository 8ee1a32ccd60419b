/* One disk over a set of paths, with no target, table of LUNs or reservation upkeep above it. */
#include "block/admission.h" /* first, as its parameters have the fixture's names */

#include "fake/fixture.h"

static struct path_set paths;
static struct lun_pool pool;
static struct lun *block;
static struct nexus *asking;

static void path_changed(void *user, struct path *path)
{
    (void)user;
    if (block)
        lun_path_changed(block, path);
}

static void ignore(void *user)
{
    (void)user;
}

static void emit(void *user, enum hf_event_type type, enum hf_level level, const char *text)
{
    (void)user, (void)type, (void)level, (void)text;
}

static void admit(void *user, struct nexus *nexus)
{
    (void)user;
    asking = nexus;
}

static void start(void)
{
    static const struct path_events of_paths = {
        .changed = path_changed, .settled = ignore, .emit = emit};
    static const struct lun_events of_luns = {
        .emit = emit, .published = ignore, .settled = ignore, .admit = admit};
    set_up();
    paths_init(&paths, context, options, &of_paths, NULL);
    pool_init(&pool, &paths, &of_luns);
    paths_start(&paths);
    pass(0);
    block = lun_new(&pool, disk->address, 1, NULL, NULL);
    pass(0);
    pool.state = POOL_OPEN;
    paths_serve(&paths);
}

static void stop(void)
{
    pool.state = POOL_CLOSED;
    paths_close(&paths);
    lun_close(block);
    lun_free(block);
    pool_release(&pool);
    tear_down();
}

START_TEST(io_waits_until_the_owner_admits_the_path)
{
    struct result write = {0};
    const struct range_call call = {
        .kind = RANGE_WRITE, .length = sizeof(new_data), .buffer = new_data};
    ck_assert(lun_info(block)->is_disk && asking == lun_nexus(block, 0));
    assert_ok(lun_submit_range(block, &call, note, &write));
    pass(SECOND);
    ck_assert(!write.done && sent(SCSI_WRITE_10) == 0);
    nexus_admit(asking, true);
    assert_ok(await(&write));
    ck_assert_mem_eq(disk->data, new_data, sizeof(new_data));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, io_waits_until_the_owner_admits_the_path);
}
