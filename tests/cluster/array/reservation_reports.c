/* PERSISTENT RESERVE IN. */
#include <stdio.h>

#include "array/internal.h"
#include "hosts/host.h"

enum query {
    READ_KEYS,
    READ_RESERVATION,
    REPORT_CAPABILITIES,
    READ_FULL_STATUS,
};

enum {
    HEADER_SIZE = 8,
    DESCRIPTOR_SIZE = 24,
    TRANSPORT_ID_SIZE = 56,
};

static uint8_t *begin_report(struct task *task, uint32_t length)
{
    uint8_t *data = task_reply(task, HEADER_SIZE + length);
    put_be32(data, task->disk->reservations.generation);
    put_be32(data + 4, length);
    return data + HEADER_SIZE;
}

static void put_descriptor(uint8_t *to, const struct registration *registration, bool holds)
{
    put_be64(to, scenario.habits.reverses_keys ? __builtin_bswap64(registration->key)
                                               : registration->key);
    to[12] = holds;
    to[13] = holds ? FENCING_TYPE : 0;
    put_be16(to + 18, (uint16_t)(registration->side + 1));
    put_be32(to + 20, TRANSPORT_ID_SIZE);

    uint8_t isid[ISID_SIZE];
    for (size_t i = 0; i < ISID_SIZE; i++)
        isid[i] = registration->isid[scenario.habits.reverses_isids ? ISID_SIZE - 1 - i : i];
    uint8_t *id = to + DESCRIPTOR_SIZE;
    id[0] = 0x45; /* an iSCSI port */
    put_be16(id + 2, TRANSPORT_ID_SIZE - 4);
    snprintf((char *)id + 4, TRANSPORT_ID_SIZE - 4, "%s,i,0x%08x%04x",
             registration->host->initiator_name, get_be32(isid), get_be16(isid + 4));
}

static void list_registrations(struct task *task, bool in_full)
{
    struct reservations *state = &task->disk->reservations;
    const uint32_t size = in_full ? DESCRIPTOR_SIZE + TRANSPORT_ID_SIZE : sizeof(uint64_t);
    uint32_t count = 0;
    EACH_REGISTRATION(registration, state)
        count++;
    state->was_taken_for_new |= count == 0;
    uint8_t *to = begin_report(task, count * size);
    EACH_REGISTRATION(registration, state) {
        if (in_full)
            put_descriptor(to, registration, registration == state->holder);
        else
            put_be64(to, registration->key);
        if (!in_full)
            registration->seen_by |= 1U << task->session->wire->host->index;
        to += size;
    }
}

static void report_holder(struct task *task)
{
    const struct registration *holder = task->disk->reservations.holder;
    uint8_t *to = begin_report(task, holder ? 16 : 0);
    if (holder) {
        put_be64(to, holder->key);
        to[13] = FENCING_TYPE;
    }
}

static void report_capabilities(struct task *task)
{
    uint8_t *data = task_reply(task, HEADER_SIZE);
    data[1] = HEADER_SIZE;
    data[2] = scenario.habits.has_aptpl;
    data[3] = 0x80 | task->disk->reservations.aptpl; /* the list of types is valid */
    data[4] = 1 << FENCING_TYPE;
}

enum answer reservation_report(struct task *task)
{
    const enum query query = task->cdb[1] & 0x1f;
    if (query > READ_FULL_STATUS || (query == READ_FULL_STATUS && !scenario.habits.has_full_status))
        return INVALID_FIELD;
    if (query != REPORT_CAPABILITIES &&
        array.sickness[task->session->wire->portal] == SICK_WITHOUT_KEYS)
        task_reply(task, HEADER_SIZE);
    else if (query == READ_RESERVATION)
        report_holder(task);
    else if (query == REPORT_CAPABILITIES)
        report_capabilities(task);
    else
        list_registrations(task, query == READ_FULL_STATUS);
    return GOOD;
}
