/* The questions of a probe, in order, and what each answer decides. */
#include "block/probe.h"

#include "block/command.h"
#include "block/internal.h"
#include "block/probe_queue.h"

enum {
    PATIENT_POLLS = 3, /* before a probe that fails is taken seriously */
    ANSWER_SIZE = 4096,
    SHORT_ANSWER_SIZE = 252, /* old devices read only the low byte of an allocation length */
};

/* In the order in which they are asked. */
enum question {
    ASK_INQUIRY,
    ASK_PAGES,
    ASK_SERIAL,
    ASK_IDENTIFICATION,
    ASK_PORT_GROUPS,
    ASK_CAPACITY_16,
    ASK_CAPACITY_10,
    ASK_LIMITS,
    ASK_CHARACTERISTICS,
    ASK_PROVISIONING,
    ASK_MODE_6,
    ASK_MODE_10,
    ASK_NOTHING,
};

static const uint8_t vpd_pages[ASK_NOTHING] = {
    [ASK_SERIAL] = VPD_SERIAL,
    [ASK_LIMITS] = VPD_BLOCK_LIMITS,
    [ASK_CHARACTERISTICS] = VPD_CHARACTERISTICS,
    [ASK_PROVISIONING] = VPD_PROVISIONING,
};

struct probe {
    struct nexus *nexus;
    enum question question;
    uint32_t skipped; /* a bit for each question */
    struct device seen;
    struct path_command command;
    uint8_t answer[ANSWER_SIZE];
};

static void skip(struct probe *probe, enum question question)
{
    probe->skipped |= 1U << question;
}

static void skip_from(struct probe *probe, enum question first)
{
    probe->skipped |= ~0U << first;
}

static uint32_t write_question(const struct probe *probe, uint8_t cdb[CDB_SIZE])
{
    switch (probe->question) {
    case ASK_INQUIRY:
        cdb_inquiry(cdb, 36);
        return 36;
    case ASK_IDENTIFICATION:
        cdb_inquiry_page(cdb, VPD_IDENTIFICATION, ANSWER_SIZE - 1);
        return ANSWER_SIZE - 1;
    case ASK_PORT_GROUPS:
        cdb_report_port_groups(cdb, ANSWER_SIZE);
        return ANSWER_SIZE;
    case ASK_CAPACITY_16:
        cdb_read_capacity_16(cdb, 32);
        return 32;
    case ASK_CAPACITY_10:
        cdb_read_capacity_10(cdb);
        return 8;
    case ASK_MODE_6:
        cdb_mode_sense_6(cdb, MODE_PAGE_CACHING, SHORT_ANSWER_SIZE);
        return SHORT_ANSWER_SIZE;
    case ASK_MODE_10:
        cdb_mode_sense_10(cdb, MODE_PAGE_ALL, ANSWER_SIZE);
        return ANSWER_SIZE;
    default:
        cdb_inquiry_page(cdb, vpd_pages[probe->question], SHORT_ANSWER_SIZE);
        return SHORT_ANSWER_SIZE;
    }
}

static void end(struct probe *probe)
{
    struct nexus *nexus = probe->nexus;
    nexus->probing = PROBE_NONE;
    nexus->poll_at = NEVER;
    probe_queue_ended(nexus);
    lun_touch(nexus->lun);
    free(probe);
}

/* Each of these ends the probe when it returns false. */

static bool conclude(struct probe *probe, enum nexus_state state, bool transient)
{
    probe->nexus->transient = transient;
    if (state >= NEXUS_PARKED && !probe->nexus->lun->pinned_blocks)
        probe->nexus->matched = true;
    nexus_enter(probe->nexus, state);
    return false;
}

static void complain(const struct probe *probe)
{
    const struct task *task = &probe->command.task;
    const char *what = probe->question > ASK_IDENTIFICATION ? "asking its size" : "asking its name";
    struct hf_error error;
    if (task_succeeded(task))
        error_set(&error, HF_ERR_PROTOCOL, "%s gave no usable answer", what);
    else
        task_error(task, what, &error);
    lun_emit(probe->nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING, "not usable through %s: %s",
             probe->nexus->path->portal_text, error.message);
}

/* A probe that fails takes nothing away from a nexus that works. */
static bool give_up(struct probe *probe)
{
    const struct nexus *nexus = probe->nexus;
    const struct sense *sense = &probe->command.sense;
    if (nexus->state == NEXUS_READY || nexus->state == NEXUS_OTHER_DISK)
        return false;
    if (nexus->polls == PATIENT_POLLS)
        complain(probe);
    const bool passing = probe->command.task.outcome != TASK_ANSWERED ||
                         (sense->key == SENSE_NOT_READY && (sense->code == ASC_BECOMING_READY ||
                                                            sense->code == ASC_ALUA_TRANSITION));
    return conclude(probe, probe->question > ASK_IDENTIFICATION ? NEXUS_PARKED : NEXUS_UNCHECKED,
                    passing || nexus->polls < PATIENT_POLLS);
}

static bool take_inquiry(struct probe *probe, size_t length)
{
    struct inquiry *inquiry = &probe->seen.inquiry;
    if (!inquiry_parse(probe->answer, length, inquiry))
        return give_up(probe);
    if (!inquiry->present)
        return conclude(probe, NEXUS_ABSENT, false);
    if (!inquiry->has_alua)
        skip(probe, ASK_PORT_GROUPS);
    /* Other commands would take from a tape's user the unit attention that says it has moved. */
    if (inquiry->device_type != DEVICE_DISK)
        skip_from(probe, ASK_PORT_GROUPS);
    return true;
}

static bool take_identification(struct probe *probe, size_t length)
{
    struct nexus *nexus = probe->nexus;
    vpd_parse_identification(probe->answer, length, &probe->seen.identification);
    if (!identity_check(nexus, &probe->seen))
        return false;
    const bool has_alua = !(probe->skipped & 1U << ASK_PORT_GROUPS);
    nexus->port_group = has_alua ? probe->seen.identification.port_group : NO_PORT_GROUP;
    if (nexus->port_group == NO_PORT_GROUP) {
        skip(probe, ASK_PORT_GROUPS);
        nexus->access = ACCESS_OPTIMISED;
    }
    return true;
}

static void change_access(struct nexus *nexus, enum access_state access)
{
    if (access == nexus->access)
        return;
    nexus->access = access;
    nexus->polls = 0;
    if (nexus->lun->pool->state == POOL_OPEN)
        lun_emit(nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "the path through %s is now %s",
                 nexus->path->portal_text, alua_state_name(access));
}

/* One answer describes every group, so it speaks for the other paths too. */
static void tell_others(const struct probe *probe, size_t length)
{
    EACH_NEXUS(other, probe->nexus->lun) {
        enum access_state access;
        if (other == probe->nexus || !nexus_is_identified(other) ||
            !alua_find_state(probe->answer, length, other->port_group, &access) ||
            access == other->access)
            continue;
        change_access(other, access);
        if (!alua_is_active(access))
            nexus_distrust(other, NEXUS_PARKED);
        else if (other->state == NEXUS_PARKED)
            nexus_request_probe(other, PROBE_FULL);
    }
}

/* Where the groups cannot be read, I/O finds out for itself whether the port is active. */
static bool take_port_groups(struct probe *probe, size_t length)
{
    struct nexus *nexus = probe->nexus;
    enum access_state access = alua_is_active(nexus->access) ? nexus->access : ACCESS_NON_OPTIMISED;
    alua_find_state(probe->answer, length, nexus->port_group, &access);
    change_access(nexus, access);
    tell_others(probe, length);
    if (alua_is_active(access) || nexus->state == NEXUS_OTHER_DISK)
        return true;
    return conclude(probe, NEXUS_PARKED, access == ACCESS_TRANSITIONING);
}

static bool take_capacity(struct probe *probe, size_t length)
{
    struct capacity *capacity = &probe->seen.capacity;
    if (probe->question == ASK_CAPACITY_16) {
        if (!capacity_parse_16(probe->answer, length, capacity))
            return true;
        skip(probe, ASK_CAPACITY_10);
    } else if (!capacity_parse_10(probe->answer, length, capacity)) {
        return give_up(probe);
    }
    if (capacity_is_usable(capacity))
        return identity_check_capacity(probe->nexus, capacity);
    if (probe->nexus->state == NEXUS_UNCHECKED)
        lun_emit(probe->nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "it cannot be used as a disk: its size, or its block size of %u bytes, is not "
                 "supported",
                 capacity->block_size);
    return give_up(probe);
}

/* `length` is 0 for a question that the device refused. */
static bool take_answer(struct probe *probe, size_t length)
{
    struct device *seen = &probe->seen;
    switch (probe->question) {
    case ASK_INQUIRY:
        return take_inquiry(probe, length);
    case ASK_PAGES:
        for (enum question question = 0; question < ASK_NOTHING; question++) {
            if (vpd_pages[question] && !vpd_lists(probe->answer, length, vpd_pages[question]))
                skip(probe, question);
        }
        return true;
    case ASK_SERIAL:
        vpd_parse_serial(probe->answer, length, seen->serial);
        return true;
    case ASK_IDENTIFICATION:
        return take_identification(probe, length);
    case ASK_PORT_GROUPS:
        return take_port_groups(probe, length);
    case ASK_LIMITS:
        seen->limits = vpd_parse_block_limits(probe->answer, length);
        return true;
    case ASK_CHARACTERISTICS:
        seen->rotational = vpd_parse_rotational(probe->answer, length);
        return true;
    case ASK_PROVISIONING:
        seen->provisioning = vpd_parse_provisioning(probe->answer, length);
        return true;
    case ASK_MODE_6:
        if (mode_parse_6(probe->answer, length, &seen->mode))
            skip(probe, ASK_MODE_10);
        return true;
    case ASK_MODE_10:
        mode_parse_10(probe->answer, length, &seen->mode);
        return true;
    default:
        return take_capacity(probe, length);
    }
}

static bool take_failure(struct probe *probe)
{
    const struct path_command *command = &probe->command;
    const struct sense *sense = &command->sense;
    if (command->task.outcome != TASK_ANSWERED)
        return give_up(probe);
    if (sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_LUN_NOT_SUPPORTED)
        return conclude(probe, NEXUS_ABSENT, false);
    if (sense->key == SENSE_ILLEGAL_REQUEST)
        return take_answer(probe, 0);
    /* What is left is not needed for safety, and a reservation may forbid asking it. */
    return probe->question > ASK_CAPACITY_10 ||
           (probe->question == ASK_PORT_GROUPS && sense->key != SENSE_NOT_READY
                ? take_answer(probe, 0)
                : give_up(probe));
}

static void succeed(struct probe *probe)
{
    struct nexus *nexus = probe->nexus;
    if (nexus->probing == PROBE_ACCESS)
        return;
    if (probe->seen.inquiry.device_type == DEVICE_DISK)
        identity_adopt(nexus, &probe->seen);
    nexus->matched = true;
    conclude(probe, NEXUS_READY, false);
}

static void ask_next(struct probe *probe)
{
    while (probe->question < ASK_NOTHING && (probe->skipped & 1U << probe->question))
        probe->question++;
    if (probe->question == ASK_NOTHING) {
        succeed(probe);
        end(probe);
        return;
    }
    struct task *task = &probe->command.task;
    task->length = write_question(probe, task->cdb);
    if (!nexus_send_unchecked(probe->nexus, &probe->command))
        end(probe);
}

static void answered(struct path_command *command)
{
    struct probe *probe = CONTAINER_OF(command, struct probe, command);
    if (probe->nexus->probe_stale) {
        nexus_request_probe(probe->nexus, PROBE_FULL);
        end(probe);
    } else if (task_succeeded(&command->task) ? take_answer(probe, command->task.transferred)
                                              : take_failure(probe)) {
        probe->question++;
        ask_next(probe);
    } else {
        end(probe);
    }
}

void probe_start(struct nexus *nexus)
{
    if (!probe_queue_has_turn(nexus))
        return;
    struct probe *probe = malloc(sizeof(*probe));
    if (!probe) {
        lun_is_due(nexus->lun, pool_now(nexus->lun->pool) + RETRY_WITHOUT_MEMORY);
        return;
    }
    *probe = (struct probe){
        .nexus = nexus,
        .seen = nexus->lun->device, /* what cannot be asked stays as it was */
        .command = {.task = {.direction = HF_DATA_IN, .data = probe->answer},
                    .repeatable = true,
                    .done = answered},
    };
    probe->seen.serial[0] = '\0';
    const bool light = nexus->wanted == PROBE_ACCESS && nexus->state == NEXUS_READY;
    if (light)
        probe->skipped = nexus->port_group == NO_PORT_GROUP ? ~0U : ~(1U << ASK_PORT_GROUPS);
    nexus->probing = light ? PROBE_ACCESS : PROBE_FULL;
    nexus->wanted = PROBE_NONE;
    nexus->probe_stale = false;
    probe_queue_began(nexus);
    ask_next(probe);
}
