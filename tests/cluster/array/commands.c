/* SCSI commands: what may refuse one, and what it does to the disk. */
#include "array/internal.h"
#include "hosts/host.h"
#include "judge/judge.h"

enum {
    FUA_BIT = 0x08,
    READ_CAPACITY_16 = 0x10,
    PORT_GROUPS = 0x0a,
};

static uint32_t sectors_in_block(const struct disk *disk)
{
    return scenario.block_sizes[disk->lun] / SECTOR_SIZE;
}

bool command_writes(const struct task *task)
{
    const uint8_t opcode = task->cdb[0];
    return opcode == WRITE_10 || opcode == WRITE_16 || opcode == WRITE_SAME_10 ||
           opcode == WRITE_SAME_16 || opcode == UNMAP || opcode == COMPARE_AND_WRITE;
}

static bool reads(const struct task *task)
{
    return task->cdb[0] == READ_10 || task->cdb[0] == READ_16;
}

bool command_flushes(const struct task *task)
{
    return task->cdb[0] == SYNCHRONIZE_CACHE_10 || task->cdb[0] == SYNCHRONIZE_CACHE_16;
}

static bool needs_storage(const struct task *task)
{
    return command_writes(task) || reads(task) || command_flushes(task);
}

static enum answer check_access(const struct task *task)
{
    const uint8_t opcode = task->cdb[0];
    const enum port_state access = task->disk->access[task->session->portal->side];
    if (access <= NON_OPTIMISED || opcode == MAINTENANCE_IN)
        return GOOD;
    if (access == TRANSITIONING)
        return IN_TRANSITION;
    if (opcode == MAINTENANCE_OUT)
        return GOOD;
    if (access == UNAVAILABLE)
        return PORT_UNAVAILABLE;
    return opcode == MODE_SENSE_6 || opcode == RESERVE_IN || opcode == RESERVE_OUT ? GOOD
                                                                                   : ON_STANDBY;
}

static enum answer check_health(const struct task *task)
{
    static const enum answer symptoms[SICKNESS_COUNT] = {
        [SICK_NO_STORAGE] = NO_STORAGE, [SICK_ABORTING] = INTERNAL_FAILURE, [SICK_BUSY] = BUSY,
        [SICK_SILENT] = NO_ANSWER,      [SICK_NOT_MY_LUN] = NOT_MY_LUN,
    };
    const struct wire *wire = task->session->wire;
    const enum answer answer = needs_storage(task) ? symptoms[array.sickness[wire->portal]] : GOOD;
    if (answer == NO_STORAGE && command_flushes(task))
        task->disk->flush_failed[wire->host->index] = true;
    return answer;
}

static enum answer take_attention(const struct task *task)
{
    enum answer *pending = task->session->attentions[task->disk->lun];
    const enum answer first = pending[0];
    memmove(pending, pending + 1, (MAX_ATTENTIONS - 1) * sizeof(*pending));
    return first;
}

/* The library unmaps one range at a time. */
static enum answer find_place(struct task *task)
{
    const uint8_t *cdb = task->cdb;
    const bool is_long = cdb[0] >= READ_16;
    uint64_t first = is_long ? get_be64(cdb + 2) : get_be32(cdb + 2);
    uint64_t count = is_long ? get_be32(cdb + 10) : get_be16(cdb + 7);
    if (cdb[0] == UNMAP) {
        first = get_be64(task->data + 8);
        count = get_be32(task->data + 16);
    }
    const uint32_t scale = sectors_in_block(task->disk);
    if (first > SECTORS || (first + count) * scale > SECTORS)
        return OUT_OF_RANGE;
    task->place = (struct place){task->disk->lun, (uint32_t)first * scale, (uint32_t)count * scale};
    return GOOD;
}

static enum answer enter_storage(struct task *task)
{
    const struct habits *habits = &scenario.habits;
    const uint8_t opcode = task->cdb[0];
    if ((opcode == COMPARE_AND_WRITE && !habits->has_compare_and_write) ||
        (opcode == UNMAP && !habits->is_thin))
        return INVALID_OPCODE;
    const enum answer answer = command_flushes(task) ? GOOD : find_place(task);
    if (answer == GOOD)
        task->state = TASK_STORING;
    return answer;
}

/* The side that is asked to be active takes the LUN over. */
static enum answer set_port_groups(struct task *task)
{
    if (scenario.habits.alua != ALUA_EXPLICIT)
        return INVALID_OPCODE;
    for (uint32_t at = 4; at + 4 <= task->length; at += 4) {
        const uint32_t side = get_be16(task->data + at + 2) - 1U;
        if (side >= SIDES)
            return INVALID_PARAMETER;
        if ((task->data[at] & 0x0f) <= NON_OPTIMISED && task->disk->access[side] != OPTIMISED)
            disk_give_to(task->disk, side);
    }
    return GOOD;
}

static enum answer carry_out(struct task *task)
{
    const uint8_t action = task->cdb[1] & 0x1f;
    switch (task->cdb[0]) {
    case TEST_UNIT_READY:
        return GOOD;
    case READ_CAPACITY_10:
        return describe_capacity(task);
    case SERVICE_ACTION_IN:
        return action == READ_CAPACITY_16 ? describe_capacity(task) : INVALID_FIELD;
    case MODE_SENSE_6:
        return describe_cache(task);
    case MAINTENANCE_IN:
        return action == PORT_GROUPS ? describe_port_groups(task) : INVALID_FIELD;
    case MAINTENANCE_OUT:
        return set_port_groups(task);
    case RESERVE_IN:
        return reservation_report(task);
    case RESERVE_OUT:
        return reservation_change(task);
    default:
        return needs_storage(task) ? enter_storage(task) : INVALID_OPCODE;
    }
}

/* As in LIO and SPDK, a write is checked once its data has come. */
enum answer command_start(struct task *task)
{
    if (task->cdb[0] == INQUIRY)
        return describe_device(task);
    if (task->cdb[0] == REPORT_LUNS)
        return describe_luns(task);
    if (!task->disk)
        return NO_SUCH_LUN;
    return take_attention(task)
               ?: check_access(task)
               ?: (reservation_forbids(task) ? CONFLICT : GOOD)
               ?: check_health(task)
               ?: carry_out(task);
}

static void read_sectors(struct task *task)
{
    const struct place place = task->place;
    uint8_t *data = task_reply(task, place.count * SECTOR_SIZE);
    for (uint32_t i = 0; i < place.count; i++) {
        content_fill(data + i * SECTOR_SIZE, disk_content(task->disk, place.first + i), place.lun,
                     place.first + i);
        task->disk->last_read[place.first + i][task->session->wire->host->index] = tick();
    }
}

static bool compares_equal(const struct task *task)
{
    const struct place place = task->place;
    for (uint32_t i = 0; i < place.count; i++) {
        if (content_of(task->data + i * SECTOR_SIZE, place.lun, place.first + i) !=
            disk_content(task->disk, place.first + i))
            return false;
    }
    return true;
}

static uint32_t new_content(const struct task *task, uint32_t index)
{
    const uint8_t opcode = task->cdb[0];
    if (opcode == UNMAP)
        return ZEROES;
    uint32_t from = opcode == COMPARE_AND_WRITE ? task->place.count + index : index;
    if (opcode == WRITE_SAME_10 || opcode == WRITE_SAME_16)
        from %= sectors_in_block(task->disk);
    if ((from + 1) * SECTOR_SIZE > task->length)
        return GARBLED;
    return content_of(task->data + from * SECTOR_SIZE, task->place.lun, task->place.first + index);
}

static void write_sectors(const struct task *task)
{
    const struct habits *habits = &scenario.habits;
    const uint8_t opcode = task->cdb[0];
    const bool takes_fua = opcode == WRITE_10 || opcode == WRITE_16 || opcode == COMPARE_AND_WRITE;
    const struct wire *wire = task->session->wire;
    const struct landing model = {
        .wire = wire,
        .sent = task->packet->sent,
        .accepted = task->accepted,
        .is_late = wire->is_closed,
        .is_durable =
            !habits->has_cache || (habits->has_fua && takes_fua && task->cdb[1] & FUA_BIT),
    };
    for (uint32_t i = 0; i < task->place.count; i++)
        disk_write(task->disk, task->place.first + i, new_content(task, i), model);
    if (leads_to_twins(task->session->portal))
        convict("twin", task->place, "%s wrote to the other server", wire->host->name);
    else
        judge_write(task->place);
}

enum answer command_store(struct task *task)
{
    if (command_flushes(task))
        disk_flush(task->disk);
    else if (reads(task))
        read_sectors(task);
    else if (task->cdb[0] == COMPARE_AND_WRITE && !compares_equal(task))
        return MISCOMPARE;
    else
        write_sectors(task);
    return GOOD;
}
