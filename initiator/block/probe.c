/* Asking the questions of a probe, in order, and starting a unit that is stopped. */
#include "block/probe.h"

#include "block/command.h"
#include "block/probe_ahead.h"
#include "block/probe_answers.h"
#include "block/probe_queue.h"

enum {
    LONG_ANSWER_SIZE = 4096,
    SHORT_ANSWER_SIZE = 252,      /* old devices read only the low byte of an allocation length */
    VOLUME_DESCRIPTOR = 32 * KIB, /* where ISO 9660 names a disc and tells when it was made */
};

static uint32_t ask_for_block(const struct device *seen, uint8_t cdb[CDB_SIZE])
{
    const struct capacity *capacity = &seen->capacity;
    const uint64_t offset =
        device_type_is_read_only(seen->inquiry.device_type) ? VOLUME_DESCRIPTOR : 0;
    cdb_read(cdb, MIN(offset / capacity->block_size, capacity->blocks - 1), 1);
    cdb_fit_disk(cdb, capacity->blocks);
    return capacity->block_size;
}

/* Returns the room for the answer. */
static uint32_t write_question(const struct probe *probe, enum question question,
                               uint8_t cdb[CDB_SIZE])
{
    switch (question) {
    case ASK_INQUIRY:
        cdb_inquiry(cdb, 36);
        return 36;
    case ASK_IDENTIFICATION:
        cdb_inquiry_page(cdb, VPD_IDENTIFICATION, LONG_ANSWER_SIZE - 1);
        return LONG_ANSWER_SIZE - 1;
    case ASK_IDENTIFICATION_BRIEFLY:
        cdb_inquiry_page(cdb, VPD_IDENTIFICATION, SHORT_ANSWER_SIZE);
        return SHORT_ANSWER_SIZE;
    case ASK_PORT_GROUPS:
        cdb_report_port_groups(cdb, LONG_ANSWER_SIZE);
        return LONG_ANSWER_SIZE;
    case ASK_READINESS:
        cdb_test_unit_ready(cdb);
        return 0;
    case ASK_CAPACITY_16:
        cdb_read_capacity_16(cdb, 32);
        return 32;
    case ASK_CAPACITY_10:
        cdb_read_capacity_10(cdb);
        return 8;
    case ASK_MODE_6:
    case ASK_ALL_MODES_6:
        cdb_mode_sense_6(cdb, question == ASK_MODE_6 ? MODE_PAGE_CACHING : MODE_PAGE_ALL,
                         SHORT_ANSWER_SIZE);
        return SHORT_ANSWER_SIZE;
    case ASK_ALL_MODES_10:
        cdb_mode_sense_10(cdb, MODE_PAGE_ALL, LONG_ANSWER_SIZE);
        return LONG_ANSWER_SIZE;
    case ASK_BLOCK:
        return ask_for_block(&probe->seen, cdb);
    default:
        cdb_inquiry_page(cdb, question_page(question), SHORT_ANSWER_SIZE);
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
    probe_ahead_drop(probe);
    free(probe);
}

/* Returns false unless the path is up. */
static bool send_command(struct probe *probe, struct path_command *command, uint32_t room)
{
    command->task.direction = room > 0 ? HF_DATA_IN : HF_DATA_NONE;
    command->task.length = room;
    if (!nexus_send_unchecked(probe->nexus, command))
        return false;
    probe->outstanding++;
    return true;
}

static void answered_early(struct path_command *command);

/* Without memory for its answer, a question is simply asked in its turn. */
static void ask_ahead(struct probe *probe, enum question question)
{
    uint8_t cdb[CDB_SIZE];
    const uint32_t room = write_question(probe, question, cdb);
    struct early_answer *early = malloc(sizeof(*early) + room);
    if (!early)
        return;
    *early = (struct early_answer){
        .probe = probe,
        .command = {.task.data = early->data, .repeatable = true, .done = answered_early},
    };
    memcpy(early->command.task.cdb, cdb, CDB_SIZE);
    if (send_command(probe, &early->command, room))
        probe->early[question] = early;
    else
        free(early);
}

static void ask(struct probe *probe)
{
    const uint32_t room = write_question(probe, probe->question, probe->command.task.cdb);
    if (!send_command(probe, &probe->command, room)) {
        end(probe);
        return;
    }
    for (enum question later = probe->question + 1; later < ASK_NOTHING; later++) {
        if (probe_ahead_includes(probe, later))
            ask_ahead(probe, later);
    }
}

/* Returns true when the next question's answer is at hand. Otherwise the probe waits, or is over.
 */
static bool go_on(struct probe *probe)
{
    while (probe->question < ASK_NOTHING && (probe->skipped & 1U << probe->question))
        probe->question++;
    if (probe->question == ASK_NOTHING) {
        probe_succeed(probe);
        end(probe);
        return false;
    }
    if (probe_ahead_recall(probe))
        return true;
    ask(probe);
    return false;
}

/* Some arrays take START UNIT on a passive port as the order to move the LUN there. */
static bool should_start(const struct probe *probe)
{
    if (probe->start != START_NOT_TRIED || probe->question < ASK_PORT_GROUPS ||
        !sense_asks_for_start(&probe->command.sense))
        return false;
    EACH_NEXUS(other, probe->nexus->lun) {
        if (other != probe->nexus && nexus_is_well(other))
            return false;
    }
    return true;
}

static void take_start(struct probe *probe)
{
    const bool accepted = task_succeeded(&probe->command.task);
    probe->start = accepted ? START_ACCEPTED : START_REFUSED;
    if (accepted && probe->nexus->polls <= 1)
        lun_emit(probe->nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                 "it was stopped, and has been told to start");
}

/* Returns true when the probe is to go on. Otherwise it waits, or is over. */
static bool judge(struct probe *probe)
{
    if (probe->nexus->probe_stale) {
        nexus_request_probe(probe->nexus, PROBE_FULL);
        end(probe);
        return false;
    }
    if (probe->start == START_SENT) {
        take_start(probe);
        return true;
    }
    probe_ahead_note_answer(probe);
    if (should_start(probe)) {
        probe_ahead_drop(probe);
        probe->start = START_SENT;
        cdb_start_unit(probe->command.task.cdb);
        if (!send_command(probe, &probe->command, 0))
            end(probe);
        return false;
    }
    if (!probe_take(probe)) {
        probe->nexus->answered_questions = 0;
        end(probe);
        return false;
    }
    probe->question++;
    return true;
}

/* Answers are judged in the order of the questions, once none is outstanding. */
static void count_answer(struct probe *probe)
{
    if (--probe->outstanding > 0)
        return;
    while (judge(probe) && go_on(probe))
        continue;
}

static void answered(struct path_command *command)
{
    count_answer(CONTAINER_OF(command, struct probe, command));
}

static void answered_early(struct path_command *command)
{
    count_answer(CONTAINER_OF(command, struct early_answer, command)->probe);
}

void probe_start(struct nexus *nexus)
{
    if (!probe_queue_has_turn(nexus))
        return;
    struct probe *probe = malloc(sizeof(*probe) + MAX_BLOCK_SIZE);
    if (!probe) {
        lun_is_due(nexus->lun, pool_now(nexus->lun->pool) + RETRY_WITHOUT_MEMORY);
        return;
    }
    *probe = (struct probe){
        .nexus = nexus,
        .skipped = nexus->refused_io ? 0 : 1U << ASK_BLOCK,
        .seen = nexus->lun->device, /* what cannot be asked stays as it was */
        .command = {.task.data = probe->answer, .repeatable = true, .done = answered},
    };
    probe->seen.serial[0] = '\0';
    probe->seen.inquiry.unreachable = false;
    const bool light = nexus->wanted == PROBE_ACCESS && nexus->state == NEXUS_READY;
    if (light)
        probe->skipped = nexus->port_group == NO_PORT_GROUP ? ~0U : ~(1U << ASK_PORT_GROUPS);
    nexus->probing = light ? PROBE_ACCESS : PROBE_FULL;
    nexus->wanted = PROBE_NONE;
    nexus->probe_stale = false;
    probe_queue_began(nexus);
    go_on(probe);
}
