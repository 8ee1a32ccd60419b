#include "reservation/fake_device.h"

#include <stdio.h>

#include "base/bytes.h"
#include "scsi/reservation.h"

enum {
    READ_OPCODE = 0x5e,
    NAME_ROOM = 64,
};

void task_refuse(struct task *task, enum sense_key key, enum sense_code code)
{
    task->status = SCSI_CHECK_CONDITION;
    task->sense_length = 18;
    memset(task->sense, 0, task->sense_length);
    task->sense[0] = 0x70;
    task->sense[2] = key;
    task->sense[7] = 10;
    put_be16(task->sense + 12, code);
}

static struct registration *find(struct fake_device *device, struct port port)
{
    for (size_t i = 0; i < device->count; i++) {
        const struct port *other = &device->registrations[i].port;
        if (strcmp(other->initiator, port.initiator) == 0 && other->number == port.number &&
            (device->flavour == LIKE_LIO || other->session == port.session))
            return &device->registrations[i];
    }
    return NULL;
}

size_t device_copies(const struct fake_device *device, uint64_t key)
{
    size_t copies = 0;
    for (size_t i = 0; i < device->count; i++)
        copies += device->registrations[i].key == key;
    return copies;
}

uint64_t device_holder(const struct fake_device *device)
{
    for (size_t i = 0; i < device->count; i++) {
        if (device->registrations[i].holds)
            return device->registrations[i].key;
    }
    return 0;
}

static bool is_shut_out(const struct fake_device *device, struct port port)
{
    for (size_t i = 0; device->one_group && i < device->count; i++) {
        const struct registration *entry = &device->registrations[i];
        if (entry->holds && strcmp(entry->port.initiator, port.initiator) == 0)
            return entry->port.number != port.number;
    }
    return device->type != HF_PR_NONE && device->forgotten &&
           strcmp(device->forgotten, port.initiator) == 0;
}

bool device_lets_write(struct fake_device *device, struct port port)
{
    if (is_shut_out(device, port))
        return false;
    const struct registration *own = find(device, port);
    return device->type == HF_PR_NONE || (own && (own->holds || !pr_type_is_sole(device->type)));
}

static void hold(struct fake_device *device, struct registration *holder, enum hf_pr_type type)
{
    for (size_t i = 0; i < device->count; i++)
        device->registrations[i].holds = false;
    if (holder && !pr_type_is_all_registrants(type))
        holder->holds = true;
    device->type = type;
}

/* Removes the registrations whose key was set to 0. */
static void compact(struct fake_device *device)
{
    size_t kept = 0;
    for (size_t i = 0; i < device->count; i++) {
        if (device->registrations[i].key)
            device->registrations[kept++] = device->registrations[i];
        else if (device->one_group)
            device->forgotten = device->registrations[i].port.initiator;
    }
    device->count = kept;
    if (kept == 0 || (!pr_type_is_all_registrants(device->type) && !device_holder(device)))
        device->type = HF_PR_NONE;
    device->generation++;
}

static bool preempt(struct fake_device *device, struct registration *own, uint64_t victim,
                    enum hf_pr_type type)
{
    const bool everyone = victim == 0 && pr_type_is_all_registrants(device->type);
    if (!everyone && !device_copies(device, victim))
        return false;
    const bool takes_over = everyone || device_holder(device) == victim;
    const bool removes_sender =
        device->flavour == LIKE_SPDK && takes_over && own->key == victim && !own->holds;
    if (takes_over && !removes_sender)
        hold(device, own, type);
    for (struct registration *at = device->registrations;
         at < device->registrations + device->count; at++) {
        const bool spared =
            at == own && !removes_sender && (takes_over || device->flavour == LIKE_TGT);
        if (!spared && (everyone || at->key == victim))
            at->key = 0;
    }
    compact(device);
    return !removes_sender;
}

static struct registration *add(struct fake_device *device, struct port port, uint64_t key)
{
    if (device->forgotten && strcmp(device->forgotten, port.initiator) == 0)
        device->forgotten = NULL;
    device->registrations[device->count] = (struct registration){.port = port, .key = key};
    return &device->registrations[device->count++];
}

static bool enrol(struct fake_device *device, struct port port, const struct task *task)
{
    struct registration *own = find(device, port);
    if (task->cdb[1] == HF_PR_REGISTER && get_be64(task->data) != (own ? own->key : 0))
        return false;
    (own ? own : add(device, port, 0))->key = get_be64(task->data + 8);
    device->aptpl = task->data[20] & 1;
    compact(device);
    return true;
}

/* To a session of the sender's own name that is registered, or else to a new one. */
static struct registration *find_heir(struct fake_device *device, struct port sender,
                                      const struct task *task)
{
    const char *name = (const char *)task->data + 28;
    if (strncmp(name, sender.initiator, strlen(sender.initiator)) != 0)
        return add(device, (struct port){"iqn.heir", 0, 0}, get_be64(task->data + 8));
    sender.number = strtoul(strrchr(name, 'x') + 1, NULL, 16);
    return find(device, sender);
}

/* False for a conflict. */
static bool change(struct fake_device *device, struct port port, struct task *task)
{
    const enum hf_pr_action action = task->cdb[1];
    const enum hf_pr_type type = task->cdb[2];
    if (pr_action_registers(action))
        return enrol(device, port, task);
    struct registration *own = find(device, port);
    if (!own || own->key != get_be64(task->data) || is_shut_out(device, port))
        return false;
    const bool holds = own->holds || pr_type_is_all_registrants(device->type);
    switch (action) {
    case HF_PR_RESERVE:
        if (device->type != HF_PR_NONE)
            return holds && type == device->type;
        hold(device, own, type);
        return true;
    case HF_PR_RELEASE:
        if (holds && type != device->type)
            task_refuse(task, SENSE_ILLEGAL_REQUEST, ASC_INVALID_RELEASE);
        else if (holds)
            hold(device, NULL, HF_PR_NONE);
        return true;
    case HF_PR_CLEAR:
        device->count = 0;
        compact(device);
        return true;
    case HF_PR_REGISTER_MOVE:
        if (!own->holds)
            return false;
        hold(device, find_heir(device, port, task), device->type);
        device->aptpl = task->data[17] & 1;
        own->key = task->data[17] & 2 ? 0 : own->key;
        compact(device);
        return true;
    default:
        return preempt(device, own, get_be64(task->data + 8), type);
    }
}

static size_t describe(const struct fake_device *device, const struct registration *entry,
                       uint8_t *out)
{
    put_be64(out, device->flavour == LIKE_SPDK ? __builtin_bswap64(entry->key) : entry->key);
    out[12] = entry->holds;
    out[13] = device->type;
    put_be32(out + 20, 4 + NAME_ROOM);
    out[24] = 0x45;
    snprintf((char *)out + 28, NAME_ROOM, "%s,i,0x%012x", entry->port.initiator,
             entry->port.number);
    return 28 + NAME_ROOM;
}

static void report(struct fake_device *device, struct task *task)
{
    static uint8_t data[ARRAY_SIZE(device->registrations) * (28 + NAME_ROOM)];
    memset(data, 0, (device->count + 1) * (28 + NAME_ROOM));
    const enum hf_pr_query query = task->cdb[1];
    size_t length = 8;
    for (size_t i = 0; i < device->count; i++) {
        if (query == HF_PR_FULL_STATUS) {
            length += describe(device, &device->registrations[i], data + length);
        } else if (query == HF_PR_READ_KEYS) {
            put_be64(data + length, device->registrations[i].key);
            length += 8;
        }
    }
    if (query == HF_PR_READ_RESERVATION && device->type != HF_PR_NONE) {
        put_be64(data + 8, device_holder(device));
        data[21] = device->type;
        length += 16;
    }
    put_be32(data, device->generation);
    put_be32(data + 4, length - 8);
    if (query == HF_PR_CAPABILITIES) {
        /* This tgt lacks type 8 as well. */
        const bool all = device->flavour == LIKE_LIO;
        memcpy(data, (uint8_t[]){0, 8, all ? 0x0d : 0, 0x80 | device->aptpl, 0xea, all, 0, 0}, 8);
    }
    task->transferred = MIN(length, get_be16(task->cdb + 7));
    memcpy(task->data, data, task->transferred);
}

static bool lacks(enum flavour flavour, const struct task *task)
{
    if (flavour == LIKE_LIO)
        return false;
    if (task->cdb[0] == READ_OPCODE)
        return flavour == LIKE_TGT && task->cdb[1] == HF_PR_FULL_STATUS;
    return task->cdb[1] == HF_PR_PREEMPT_ABORT || task->data[20] ||
           task->cdb[2] == HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS;
}

void device_execute(struct fake_device *device, struct port port, struct task *task)
{
    task->outcome = TASK_ANSWERED;
    task->status = SCSI_GOOD;
    if (lacks(device->flavour, task))
        task_refuse(task, SENSE_ILLEGAL_REQUEST, ASC_INVALID_CDB_FIELD);
    else if (task->cdb[0] == READ_OPCODE)
        report(device, task);
    else if (!change(device, port, task))
        task->status = SCSI_RESERVATION_CONFLICT;
}

bool device_change(struct fake_device *device, struct port port, struct hf_pr_request request)
{
    uint8_t data[24];
    struct task task = {.data = data};
    pr_out_encode(&request, task.cdb, data);
    device_execute(device, port, &task);
    return task.status == SCSI_GOOD;
}
