/* What the array says about itself and its LUNs. */
#include "array/internal.h"
#include "hosts/host.h"

enum page {
    PAGE_LIST = 0x00,
    PAGE_SERIAL = 0x80,
    PAGE_IDENTIFICATION = 0x83,
    PAGE_LIMITS = 0xb0,
    PAGE_PROVISIONING = 0xb2,
};

enum {
    NOT_CONNECTED = 0x20, /* peripheral qualifier 001b */
    NO_DEVICE = 0x7f,
};

static uint8_t *page_reply(struct task *task, const void *body, uint16_t length)
{
    uint8_t *page = task_reply(task, 4U + length);
    page[1] = task->cdb[2];
    put_be16(page + 2, length);
    memcpy(page + 4, body, length);
    return page;
}

static void describe_identity(struct task *task)
{
    const uint8_t lun = (uint8_t)task->disk->lun;
    const uint8_t port = (uint8_t)(task->session->portal->side + 1);
    const uint8_t designators[] = {
        1, 0x03, 0, 16, 0x60, 1, 2, 3,    4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, lun, /* NAA */
        1, 0x14, 0, 4,  0,    0, 0, port, /* relative port */
        1, 0x15, 0, 4,  0,    0, 0, port, /* port group */
    };
    page_reply(task, designators, sizeof(designators));
}

static void describe_limits(struct task *task)
{
    uint8_t limits[60] = {[1] = scenario.habits.has_compare_and_write};
    put_be32(limits + 16, scenario.habits.is_thin ? SECTORS : 0);
    put_be32(limits + 20, scenario.habits.is_thin);
    put_be64(limits + 32, SECTORS);
    page_reply(task, limits, sizeof(limits));
}

static enum answer describe_page(struct task *task)
{
    static const uint8_t pages[] = {PAGE_LIST, PAGE_SERIAL, PAGE_IDENTIFICATION, PAGE_LIMITS,
                                    PAGE_PROVISIONING};
    const uint8_t provisioning[4] = {[1] = scenario.habits.is_thin ? 0xc4 : 0};
    switch (task->cdb[2]) {
    case PAGE_LIST:
        page_reply(task, pages, sizeof(pages));
        return GOOD;
    case PAGE_SERIAL:
        page_reply(task, task->disk->lun ? "second" : "first ", 6);
        return GOOD;
    case PAGE_IDENTIFICATION:
        describe_identity(task);
        return GOOD;
    case PAGE_LIMITS:
        describe_limits(task);
        return GOOD;
    case PAGE_PROVISIONING:
        page_reply(task, provisioning, sizeof(provisioning));
        return GOOD;
    default:
        return INVALID_FIELD;
    }
}

static enum answer describe_standard(struct task *task)
{
    static const uint8_t support[] = {[ALUA_IMPLICIT] = 0x10, [ALUA_EXPLICIT] = 0x20};
    const char *names = phrase("%-8s%-16s4.0 ", scenario.habits.vendor, scenario.habits.model);
    uint8_t *data = task_reply(task, 36);
    data[2] = 6; /* SPC-4 */
    data[3] = 2;
    data[4] = 36 - 5;
    data[5] = support[scenario.habits.alua];
    memcpy(data + 8, names, 36 - 8);
    return GOOD;
}

enum answer describe_device(struct task *task)
{
    const bool wants_page = task->cdb[1] & 1;
    if (wants_page && !task->disk)
        return NO_SUCH_LUN;
    const enum answer answer = wants_page ? describe_page(task) : describe_standard(task);
    if (answer == GOOD && !task->disk)
        task->data[0] = NO_DEVICE;
    else if (answer == GOOD && task->disk->access[task->session->portal->side] == UNAVAILABLE)
        task->data[0] = NOT_CONNECTED;
    return answer;
}

enum answer describe_luns(struct task *task)
{
    const uint32_t luns = task->session->wire->host->plan->luns;
    const uint32_t length = LUN_SIZE * (uint32_t)__builtin_popcount(luns);
    uint8_t *data = task_reply(task, 8 + length);
    put_be32(data, length);
    for (uint32_t lun = 0; lun < MAX_LUNS; lun++) {
        if (has_bit(luns, lun))
            put_be16(data += LUN_SIZE, (uint16_t)lun);
    }
    return GOOD;
}

enum answer describe_capacity(struct task *task)
{
    const uint32_t block_size = scenario.block_sizes[task->disk->lun];
    const uint32_t last = SECTORS * SECTOR_SIZE / block_size - 1;
    const bool is_long = task->cdb[0] == SERVICE_ACTION_IN;
    uint8_t *data = task_reply(task, is_long ? 32 : 8);
    put_be32(data + (is_long ? 4 : 0), last);
    put_be32(data + (is_long ? 8 : 4), block_size);
    if (is_long && scenario.habits.is_thin)
        data[14] = 0xc0; /* thin, and holes read as zeroes */
    return GOOD;
}

enum answer describe_cache(struct task *task)
{
    uint8_t *data = task_reply(task, 24);
    data[0] = 24 - 1;
    data[2] = scenario.habits.has_fua ? 0x10 : 0;
    data[4] = 0x08; /* the caching page */
    data[5] = 18;
    data[6] = scenario.habits.has_cache ? 0x04 : 0;
    return GOOD;
}

enum answer describe_port_groups(struct task *task)
{
    enum {
        DESCRIPTOR_SIZE = 12
    };
    if (scenario.habits.alua == ALUA_NONE)
        return INVALID_OPCODE;
    uint8_t *data = task_reply(task, 4 + SIDES * DESCRIPTOR_SIZE);
    put_be32(data, SIDES * DESCRIPTOR_SIZE);
    for (uint32_t side = 0; side < SIDES; side++) {
        uint8_t *group = data + 4 + side * DESCRIPTOR_SIZE;
        group[0] = (uint8_t)task->disk->access[side];
        group[1] = 0x8f; /* the states that it has */
        group[3] = group[11] = (uint8_t)(side + 1);
        group[7] = 1; /* port */
    }
    return GOOD;
}
