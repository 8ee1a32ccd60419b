/* The fake array's SCSI side. */
#include "fake/fake.h"
#include "unit/unit.h"

static void check_condition(struct task *task, uint8_t key, uint16_t code)
{
    memset(task->sense, 0, 18);
    task->sense[0] = 0x70;
    task->sense[2] = key;
    task->sense[7] = 10;
    put_be16(task->sense + 12, code);
    task->sense_length = 18;
    task->status = SCSI_CHECK_CONDITION;
}

static void reply(struct task *task, const void *data, size_t length)
{
    task->transferred = (uint32_t)MIN(length, task->length);
    if (data)
        memcpy(task->data, data, task->transferred);
}

static size_t put_designator(uint8_t *at, uint8_t kind, uint64_t value, uint8_t size)
{
    uint8_t bytes[8];
    put_be64(bytes, value);
    at[0] = 1;
    at[1] = kind;
    at[3] = size;
    memcpy(at + 4, bytes + 8 - size, size);
    return value ? 4 + (size_t)size : 0;
}

static void vpd(const struct fake_disk *disk, unsigned portal, struct task *task)
{
    static const uint8_t pages[] = {0x00, 0x83, 0xb0, 0xb1, 0xb2, 0x80};
    uint8_t page[128] = {disk->device_type, task->cdb[2]};
    size_t end = 64;
    switch (task->cdb[2]) {
    case VPD_SUPPORTED:
        memcpy(page + 4, pages, sizeof(pages));
        end = 4 + sizeof(pages) - !disk->serial;
        break;
    case VPD_SERIAL:
        end = (size_t)(stpcpy((char *)page + 4, disk->serial) - (char *)page);
        break;
    case VPD_IDENTIFICATION:
        end = 4 + put_designator(page + 4, 0x03, disk->id, 8);
        end += put_designator(page + end, 0x02, disk->second_id, 4);
        end += put_designator(page + end, 0x15, portal + 1, 4);
        break;
    case VPD_BLOCK_LIMITS:
        page[5] = disk->limits.compare_write;
        put_be32(page + 8, disk->limits.transfer);
        put_be32(page + 20, disk->limits.unmap);
        put_be64(page + 36, disk->limits.write_same);
        break;
    case VPD_PROVISIONING:
        page[5] = disk->provisioning.unmap << 7 | disk->provisioning.write_same_unmap << 6;
        break;
    default:
        break;
    }
    put_be16(page + 2, (uint16_t)(end - 4));
    reply(task, page, end);
}

static void inquiry(const struct fake_disk *disk, unsigned portal, struct task *task)
{
    uint8_t data[] = "\0\0\6\2\37\0\0\2FAKE    Array           0001";
    data[0] = disk ? disk->device_type : 0x7f;
    data[0] |= fake.portals[portal].access == ACCESS_UNAVAILABLE ? 0x20 : 0;
    data[5] = (uint8_t)(fake.has_alua << 4 | fake.explicit_alua << 5);
    if (disk && task->cdb[1])
        vpd(disk, portal, task);
    else
        reply(task, data, 36);
}

static void report_luns(struct task *task)
{
    static uint8_t list[8 + FAKE_DISKS * LUN_SIZE];
    size_t end = 8;
    for (size_t i = 0; i < fake.disk_count; i++) {
        memcpy(list + end, fake.disks[i].address, LUN_SIZE);
        end += fake.disks[i].absent ? 0 : LUN_SIZE;
    }
    put_be32(list, (uint32_t)end - 8);
    reply(task, list, end);
}

static void report_port_groups(struct task *task)
{
    uint8_t data[4 + 8 * FAKE_PORTALS] = {[3] = 8 * FAKE_PORTALS};
    for (size_t i = 0; i < FAKE_PORTALS; i++) {
        data[4 + 8 * i] = (uint8_t)fake.portals[i].access;
        data[4 + 8 * i + 3] = (uint8_t)(i + 1);
    }
    reply(task, data, sizeof(data));
}

static void set_port_groups(const struct task *task)
{
    ck_assert(fake.explicit_alua && task->data[4] == ACCESS_OPTIMISED);
    for (unsigned i = 0; i < FAKE_PORTALS; i++)
        fake.portals[i].access = i + 1 == task->data[7] ? ACCESS_OPTIMISED : ACCESS_STANDBY;
}

static void mode_sense(const struct fake_disk *disk, struct task *task)
{
    const size_t header = task->cdb[0] == SCSI_MODE_SENSE_6 ? 4 : 8;
    const size_t end = header + (disk->mode.cache == WRITE_CACHE_UNKNOWN ? 0 : 20);
    uint8_t data[28] = {0};
    data[header / 4 - 1] = (uint8_t)(end - header / 4);
    data[header / 4 + 1] = disk->mode.write_protected << 7 | disk->mode.has_fua << 4;
    data[header] = MODE_PAGE_CACHING;
    data[header + 1] = 18;
    data[header + 2] = disk->mode.cache == WRITE_CACHE_ON ? 0x04 : 0;
    reply(task, data, end);
}

static void read_capacity(const struct fake_disk *disk, struct task *task)
{
    uint8_t data[32] = {[14] = disk->thin << 7 | disk->holes_are_zero << 6};
    put_be64(data, disk->blocks - 1);
    put_be32(data + 8, disk->block_size);
    reply(task, task->cdb[0] == SCSI_READ_CAPACITY_10 ? data + 4 : data, sizeof(data));
}

/* UNMAP scribbles, and so does an unmapping WRITE SAME unless holes are zero: both may. */
static void move_blocks(struct fake_disk *disk, const struct fake_command *command,
                        struct task *task)
{
    const uint8_t opcode = task->cdb[0];
    const size_t size = disk->block_size;
    ck_assert(command->blocks > 0 && command->lba + command->blocks <= disk->blocks);
    if (task->direction == HF_DATA_OUT && disk->mode.write_protected) {
        check_condition(task, SENSE_DATA_PROTECT, ASC_WRITE_PROTECTED);
        return;
    }
    if (disk->unstated_limit > 0 && command->blocks > disk->unstated_limit) {
        check_condition(task, SENSE_ILLEGAL_REQUEST, ASC_INVALID_CDB_FIELD);
        return;
    }
    if (!disk->data)
        disk->data = __real_calloc(1, FAKE_SIZE);
    const bool same = opcode == SCSI_WRITE_SAME_16;
    const bool scribbles =
        opcode == SCSI_UNMAP || (same && task->cdb[1] == CDB_UNMAP && !disk->holes_are_zero);
    if (!same && !scribbles && task->length != command->blocks * size)
        ck_abort_msg("the length does not fit the CDB");
    const size_t most = same && disk->shirks_write_same ? disk->shirked_to : FAKE_SIZE / size;
    for (size_t i = 0; i < MIN(command->blocks, most); i++) {
        uint8_t *block = disk->data + (command->lba + i) * size % FAKE_SIZE;
        if (scribbles)
            memset(block, 0xdd, size);
        else if (task->direction == HF_DATA_OUT)
            memcpy(block, task_piece(task, same ? 0 : i * size, size).iov_base, size);
        else
            memcpy(task_piece(task, i * size, size).iov_base, block, size);
    }
    task->transferred = task->length;
}

static void compare_and_write(struct fake_disk *disk, const struct fake_command *command,
                              struct task *task)
{
    const size_t size = command->blocks * disk->block_size;
    uint8_t *blocks = disk->data + command->lba * disk->block_size;
    ck_assert(command->blocks <= disk->limits.compare_write && task->length == 2 * size);
    task->transferred = task->length;
    if (memcmp(blocks, task->data, size) == 0)
        memcpy(blocks, task->data + size, size);
    else
        check_condition(task, SENSE_MISCOMPARE, 0x1d00);
}

static struct fake_command decode(unsigned portal, const struct task *task)
{
    struct fake_command command = {.portal = portal};
    memcpy(command.cdb, task->cdb, CDB_SIZE);
    if (task->cdb[0] == SCSI_UNMAP) {
        command.lba = get_be64(task->data + 8);
        command.blocks = get_be32(task->data + 16);
    } else if (task->cdb[0] < 0x80) {
        command.lba = get_be32(task->cdb + 2);
        command.blocks = get_be16(task->cdb + 7);
    } else {
        command.lba = get_be64(task->cdb + 2);
        command.blocks = get_be32(task->cdb + 10);
    }
    return command;
}

static bool follow_rule(unsigned portal, struct task *task)
{
    for (struct fake_rule *rule = fake.rules; rule < fake.rules + fake.rule_count; rule++) {
        if (rule->times == 0 || rule->opcode != task->cdb[0] ||
            (rule->page && rule->page != task->cdb[2]) ||
            (rule->portals && !(rule->portals & 1U << portal)))
            continue;
        rule->times -= rule->times > 0;
        task->outcome = rule->outcome;
        task->status = rule->status;
        reply(task, rule->data, rule->length);
        if (rule->key)
            check_condition(task, rule->key, rule->code);
        task->sense[0] |= rule->deferred;
        return true;
    }
    return false;
}

static struct fake_disk *find_disk(unsigned portal, const uint8_t address[LUN_SIZE])
{
    for (struct fake_disk *disk = fake.disks; disk < fake.disks + fake.disk_count; disk++) {
        if (!disk->absent && memcmp(disk->address, address, LUN_SIZE) == 0)
            return fake.portals[portal].instead ? fake.portals[portal].instead : disk;
    }
    return NULL;
}

static void run_on_disk(struct fake_disk *disk, const struct fake_command *command,
                        struct task *task)
{
    switch (task->cdb[0]) {
    case SCSI_TEST_UNIT_READY:
    case SCSI_SYNCHRONIZE_CACHE_10:
        break;
    case SCSI_MODE_SENSE_6:
    case SCSI_MODE_SENSE_10:
        mode_sense(disk, task);
        break;
    case SCSI_READ_CAPACITY_10:
    case SCSI_SERVICE_ACTION_IN_16:
        read_capacity(disk, task);
        break;
    case SCSI_READ_10:
    case SCSI_READ_16:
    case SCSI_WRITE_10:
    case SCSI_WRITE_16:
    case SCSI_WRITE_SAME_16:
    case SCSI_UNMAP:
        move_blocks(disk, command, task);
        break;
    case SCSI_COMPARE_AND_WRITE:
        compare_and_write(disk, command, task);
        break;
    default:
        check_condition(task, SENSE_ILLEGAL_REQUEST, ASC_INVALID_OPCODE);
    }
}

void fake_execute(unsigned portal, struct task *task)
{
    const struct fake_command command = decode(portal, task);
    if (fake.logged < FAKE_LOG_SIZE)
        fake.log[fake.logged++] = command;
    task->outcome = TASK_ANSWERED;
    task->data_sent = task->direction == HF_DATA_OUT;
    task->status = SCSI_GOOD;
    task->transferred = task->overflow = task->sense_length = 0;
    if (follow_rule(portal, task))
        return;
    struct fake_disk *disk = find_disk(portal, task->lun);
    const enum access_state access = fake.portals[portal].access;
    if (task->cdb[0] == SCSI_REPORT_LUNS)
        report_luns(task);
    else if (task->cdb[0] == SCSI_INQUIRY)
        inquiry(disk, portal, task);
    else if (!disk)
        check_condition(task, SENSE_ILLEGAL_REQUEST, ASC_LUN_NOT_SUPPORTED);
    else if (task->cdb[0] == SCSI_MAINTENANCE_IN)
        report_port_groups(task);
    else if (task->cdb[0] == SCSI_MAINTENANCE_OUT)
        set_port_groups(task);
    else if (!alua_is_active(access))
        check_condition(task, SENSE_NOT_READY,
                        access == ACCESS_STANDBY         ? ASC_ALUA_STANDBY
                        : access == ACCESS_TRANSITIONING ? ASC_ALUA_TRANSITION
                                                         : ASC_ALUA_UNAVAILABLE);
    else if (task->cdb[0] == SCSI_START_STOP_UNIT)
        disk->stopped = !(task->cdb[4] & 1);
    else if (disk->stopped)
        check_condition(task, SENSE_NOT_READY, ASC_NEEDS_START);
    else
        run_on_disk(disk, &command, task);
}

void fake_answer(struct fake_rule rule)
{
    ck_assert_uint_lt(fake.rule_count, FAKE_RULES);
    rule.times = rule.times ? rule.times : 1;
    fake.rules[fake.rule_count++] = rule;
}

struct fake_disk *fake_add_disk(uint16_t address)
{
    struct fake_disk *disk = &fake.disks[fake.disk_count++];
    *disk = (struct fake_disk){
        .id = UINT64_C(0x5000000000000000) + fake.disk_count,
        .serial = "serial",
        .blocks = FAKE_SIZE / 512,
        .block_size = 512,
        .mode = {.has_fua = true, .cache = WRITE_CACHE_ON},
    };
    put_be16(disk->address, address);
    return disk;
}
