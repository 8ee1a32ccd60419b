/* Judging a device's answers to a probe, as leniently as is safe. */
#include "block/probe_answers.h"

#include <isa-l/crc.h>

enum {
    PATIENT_POLLS = 3 /* before a probe that fails is taken seriously */
};

uint8_t question_page(enum question question)
{
    static const uint8_t pages[ASK_NOTHING] = {
        [ASK_SERIAL] = VPD_SERIAL,
        [ASK_LIMITS] = VPD_BLOCK_LIMITS,
        [ASK_CHARACTERISTICS] = VPD_CHARACTERISTICS,
        [ASK_PROVISIONING] = VPD_PROVISIONING,
    };
    return pages[question];
}

static void skip(struct probe *probe, enum question first, enum question last)
{
    probe->skipped |= (2U << last) - (1U << first);
}

static void ask_for_a_block(struct probe *probe)
{
    probe->skipped &= ~(1U << ASK_BLOCK);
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

static bool conclude_inactive(struct probe *probe, enum nexus_state state, enum access_state access)
{
    access_change(probe->nexus, access);
    probe->nexus->obstacle.kind = OBSTACLE_ACCESS;
    return conclude(probe, state, access_may_improve(probe->nexus));
}

/* A probe that fails takes nothing away from a nexus that works. */
static bool stop_at(struct probe *probe, struct obstacle obstacle, bool transient)
{
    struct nexus *nexus = probe->nexus;
    if (nexus->state == NEXUS_READY || nexus->state == NEXUS_OTHER_DISK)
        return false;
    const bool is_news = nexus->transient || nexus->obstacle.kind != obstacle.kind;
    const bool is_named = probe->question > ASK_IDENTIFICATION_BRIEFLY;
    nexus->obstacle = obstacle;
    if (transient ? nexus->polls == PATIENT_POLLS : is_news) {
        /* A login tells of what it finds in its result. */
        const bool is_shown = is_named && nexus->lun->pool->state == POOL_STARTING;
        char text[OBSTACLE_TEXT_SIZE];
        lun_emit(nexus->lun, HF_EVENT_MESSAGE, is_shown ? HF_LEVEL_INFO : HF_LEVEL_WARNING,
                 "not usable through %s: %s", nexus->path->portal_text,
                 obstacle_describe(nexus, text));
    }
    return conclude(probe, is_named ? NEXUS_PARKED : NEXUS_UNCHECKED, transient);
}

static bool will_pass(const struct probe *probe, const struct sense *sense)
{
    if (sense_asks_for_start(sense))
        return probe->start == START_ACCEPTED;
    return sense->key == SENSE_NOT_READY &&
           (sense->code == ASC_BECOMING_READY || sense->code == ASC_ALUA_TRANSITION ||
            sense->code == ASC_START_IN_PROGRESS);
}

static bool give_up(struct probe *probe)
{
    const struct task *task = &probe->command.task;
    if (probe->seen.inquiry.unreachable)
        return probe->nexus->state != NEXUS_OTHER_DISK &&
               conclude_inactive(probe, NEXUS_UNCHECKED, ACCESS_UNAVAILABLE);
    /* Why the unit is not ready says more than what went wrong because of it. */
    const struct sense *sense =
        sense_is_not_ready(&probe->readiness) ? &probe->readiness : &probe->command.sense;
    struct obstacle obstacle = {.kind = OBSTACLE_NO_ANSWER};
    if (sense->key != SENSE_NONE)
        obstacle = (struct obstacle){.kind = OBSTACLE_SENSE, .sense = *sense};
    else if (task_succeeded(task) && probe->question == ASK_CAPACITY_10)
        obstacle.kind = OBSTACLE_CAPACITY;
    else if (task->outcome == TASK_ANSWERED && !task_succeeded(task))
        obstacle = (struct obstacle){.kind = OBSTACLE_STATUS, .status = task->status};
    return stop_at(probe, obstacle,
                   task->outcome != TASK_ANSWERED || will_pass(probe, sense) ||
                       (probe->nexus->polls < PATIENT_POLLS && sense->code != ASC_NO_MEDIUM));
}

static bool take_inquiry(struct probe *probe, size_t length)
{
    struct inquiry *inquiry = &probe->seen.inquiry;
    if (!inquiry_parse(probe->answer, length, inquiry))
        return give_up(probe);
    if (!inquiry->present)
        return conclude(probe, NEXUS_ABSENT, false);
    probe->nexus->implicit_alua = inquiry->implicit_alua;
    probe->nexus->explicit_alua = inquiry->explicit_alua;
    if (device_type_is_read_only(inquiry->device_type)) {
        probe->seen.mode = (struct disk_mode){.write_protected = true, .cache = WRITE_CACHE_OFF};
        skip(probe, ASK_CAPACITY_16, ASK_CAPACITY_16);
        skip(probe, ASK_LIMITS, ASK_ALL_MODES_10);
        ask_for_a_block(probe);
    } else if (!device_type_has_blocks(inquiry->device_type)) {
        /* Other commands would take from a tape's user the unit attention that it has moved. */
        skip(probe, ASK_PORT_GROUPS, ASK_BLOCK);
    }
    if (!inquiry->implicit_alua && !inquiry->explicit_alua)
        skip(probe, ASK_PORT_GROUPS, ASK_PORT_GROUPS);
    return true;
}

static bool take_pages(struct probe *probe, size_t length)
{
    for (enum question question = 0; question < ASK_NOTHING; question++) {
        if (question_page(question) && !vpd_lists(probe->answer, length, question_page(question)))
            skip(probe, question, question);
    }
    return true;
}

static bool take_identification(struct probe *probe, size_t length)
{
    struct nexus *nexus = probe->nexus;
    const bool unreachable = probe->seen.inquiry.unreachable;
    skip(probe, ASK_IDENTIFICATION_BRIEFLY, ASK_IDENTIFICATION_BRIEFLY);
    vpd_parse_identification(probe->answer, length, &probe->seen.identification);
    /* A name that could not be read is no sign of another disk. */
    if (!probe->seen.identification.wwid[0] && (unreachable || probe->names_failed))
        return give_up(probe);
    if (!identity_check(nexus, &probe->seen))
        return false;
    const bool has_alua = !(probe->skipped & 1U << ASK_PORT_GROUPS);
    nexus->port_group = has_alua ? probe->seen.identification.port_group : NO_PORT_GROUP;
    if (nexus->port_group != NO_PORT_GROUP)
        return true;
    if (unreachable)
        return nexus->state != NEXUS_OTHER_DISK &&
               conclude_inactive(probe, NEXUS_PARKED, ACCESS_UNAVAILABLE);
    skip(probe, ASK_PORT_GROUPS, ASK_PORT_GROUPS);
    nexus->access = ACCESS_OPTIMISED;
    return true;
}

/* Where the groups cannot be read, I/O finds out for itself whether the port is active. */
static bool take_port_groups(struct probe *probe, size_t length)
{
    struct nexus *nexus = probe->nexus;
    enum access_state access = alua_is_active(nexus->access) ? nexus->access : ACCESS_NON_OPTIMISED;
    alua_find_state(probe->answer, length, nexus->port_group, &access);
    if (probe->seen.inquiry.unreachable && alua_is_active(access))
        access = ACCESS_UNAVAILABLE;
    nexus->saw_active_group = alua_any_active(probe->answer, length);
    access_change(nexus, access);
    access_tell_others(nexus, probe->answer, length);
    if (nexus->state == NEXUS_OTHER_DISK)
        return !probe->seen.inquiry.unreachable;
    return alua_is_active(access) || conclude_inactive(probe, NEXUS_PARKED, access);
}

static bool take_capacity(struct probe *probe, size_t length)
{
    struct capacity *capacity = &probe->seen.capacity;
    const bool is_long = probe->question == ASK_CAPACITY_16;
    const bool parsed = is_long ? capacity_parse_16(probe->answer, length, capacity)
                                : capacity_parse_10(probe->answer, length, capacity);
    if (parsed)
        capacity_mend(capacity, probe->seen.inquiry.device_type);
    if (parsed && !block_size_is_usable(capacity->block_size)) {
        const struct obstacle odd = {OBSTACLE_BLOCK_SIZE, .block_size = capacity->block_size};
        return stop_at(probe, odd, false);
    }
    if (!parsed || !capacity_is_usable(capacity))
        return is_long || give_up(probe);
    skip(probe, ASK_CAPACITY_10, ASK_CAPACITY_10);
    return identity_check_capacity(probe->nexus, capacity);
}

/* A drive keeps its WWID when the disc in it is changed. */
static bool take_block(struct probe *probe, size_t length)
{
    struct device *seen = &probe->seen;
    if (!device_type_is_read_only(seen->inquiry.device_type))
        return true;
    if (length < seen->capacity.block_size)
        return give_up(probe);
    seen->medium = seen->capacity.blocks << 32 | crc32_iscsi(probe->answer, (int)length, 0);
    return identity_check_medium(probe->nexus, seen);
}

/* `length` is 0 for a question that the device refused. */
static bool take_answer(struct probe *probe, size_t length)
{
    struct device *seen = &probe->seen;
    switch (probe->question) {
    case ASK_INQUIRY:
        return take_inquiry(probe, length);
    case ASK_PAGES:
        return take_pages(probe, length);
    case ASK_SERIAL:
        vpd_parse_serial(probe->answer, length, seen->serial);
        return true;
    case ASK_IDENTIFICATION:
    case ASK_IDENTIFICATION_BRIEFLY:
        return take_identification(probe, length);
    case ASK_PORT_GROUPS:
        return take_port_groups(probe, length);
    case ASK_CAPACITY_16:
    case ASK_CAPACITY_10:
        return take_capacity(probe, length);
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
    case ASK_ALL_MODES_6:
        if (mode_parse_6(probe->answer, length, &seen->mode))
            skip(probe, ASK_ALL_MODES_6, ASK_ALL_MODES_10);
        return true;
    case ASK_ALL_MODES_10:
        mode_parse_10(probe->answer, length, &seen->mode);
        return true;
    case ASK_BLOCK:
        return take_block(probe, length);
    default:
        return true;
    }
}

/* The device answered with an error that is no plain refusal of the question. */
static bool take_error(struct probe *probe)
{
    const struct sense *sense = &probe->command.sense;
    switch (probe->question) {
    case ASK_PAGES:
    case ASK_SERIAL:
        probe->names_failed = true;
        return true;
    case ASK_PORT_GROUPS:
        return sense->key != SENSE_NOT_READY || probe->seen.inquiry.unreachable
                   ? take_answer(probe, 0)
                   : give_up(probe);
    case ASK_READINESS:
        probe->readiness = *sense;
        if (sense_is_not_ready(sense))
            ask_for_a_block(probe);
        return true;
    case ASK_CAPACITY_16:
        /* The short command says less, so it does not stand in for one that has worked. */
        return !probe->seen.capacity.is_long_form || give_up(probe);
    case ASK_BLOCK:
        return sense_is_not_ready(sense) ? give_up(probe) : take_answer(probe, 0);
    default:
        /* What is left is not needed for safety, and a reservation may forbid asking it. */
        return probe->question > ASK_CAPACITY_10 || give_up(probe);
    }
}

bool probe_take(struct probe *probe)
{
    const struct task *task = &probe->command.task;
    const struct sense *sense = &probe->command.sense;
    if (task_succeeded(task))
        return take_answer(probe, task->transferred);
    if (task->outcome != TASK_ANSWERED) {
        const bool is_optional = probe->question > ASK_CAPACITY_10 && probe->question < ASK_BLOCK;
        const bool is_hopeless = task->outcome == TASK_TIMED_OUT || task->outcome == TASK_REJECTED;
        return (is_optional && is_hopeless) || give_up(probe);
    }
    if (sense->key != SENSE_ILLEGAL_REQUEST)
        return take_error(probe);
    if (sense->code == ASC_LUN_NOT_SUPPORTED)
        return conclude(probe, NEXUS_ABSENT, false);
    return probe->question == ASK_IDENTIFICATION || take_answer(probe, 0);
}

void probe_succeed(struct probe *probe)
{
    struct nexus *nexus = probe->nexus;
    if (nexus->probing == PROBE_ACCESS)
        return;
    /* A thin disk that names no way to discard has WRITE SAME, or else refuses it. */
    if (probe->skipped & 1U << ASK_PROVISIONING)
        probe->seen.provisioning.write_same_unmap = probe->seen.limits.unmap == 0;
    if (device_type_has_blocks(probe->seen.inquiry.device_type))
        identity_adopt(nexus, &probe->seen);
    nexus->matched = true;
    nexus->refused_io = false;
    nexus->answered_questions = probe->answered;
    conclude(probe, NEXUS_READY, false);
}
