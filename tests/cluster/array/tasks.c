/* The life of a task in the array: its data, its time in the storage, its abort and its answer. */
#include "array/internal.h"
#include "engine/arena.h"
#include "hosts/host.h"
#include "judge/judge.h"

enum {
    CHECK_CONDITION = 2,
    SENSE_SIZE = 18,
};

static uint32_t tag_of(const struct task *task)
{
    return pdu_get(task->packet->bytes, BHS_ITT);
}

static bool is_management(const struct task *task)
{
    return pdu_opcode(task->packet->bytes) == OP_TMF_REQUEST;
}

/* Nothing stops it but a loss of its controller. */
static bool is_running(const struct task *task)
{
    return task->state == TASK_STORING || (task->state == TASK_FINISHING && !is_management(task));
}

void task_forget(struct task *task)
{
    list_remove(&task->link);
    event_set(&task->stored, NEVER);
}

uint8_t *task_reply(struct task *task, uint32_t length)
{
    task->data = arena_take(length);
    task->answer_length = MIN(length, task->length);
    return task->data;
}

static void put_residual(const struct task *task, uint8_t *pdu, uint32_t transferred)
{
    if (transferred < task->length) {
        pdu[BHS_FLAGS] |= FLAG_UNDERFLOW;
        pdu_put(pdu, BHS_RESIDUAL, task->length - transferred);
    }
}

static void send_data(const struct task *task)
{
    uint8_t *pdu = session_answer(task->session, OP_DATA_IN, task->packet->bytes, task->data,
                                  task->answer_length);
    pdu[BHS_FLAGS] |= FLAG_STATUS;
    task->session->stat_sn++;
    pdu_put(pdu, BHS_TTT, RESERVED_TAG);
    put_residual(task, pdu, task->answer_length);
}

static void send_status(const struct task *task, enum answer answer)
{
    const bool has_sense = answer != GOOD && !(answer & STATUS_ONLY);
    uint8_t sense[2 + SENSE_SIZE] = {0, SENSE_SIZE, 0x70, 0, (uint8_t)(answer >> 16)};
    sense[2 + 7] = SENSE_SIZE - 8;
    put_be16(sense + 2 + 12, (uint16_t)answer);
    uint8_t *pdu = session_answer(task->session, OP_SCSI_RESPONSE, task->packet->bytes, sense,
                                  has_sense ? sizeof(sense) : 0);
    pdu[BHS_STATUS] = has_sense ? CHECK_CONDITION : (uint8_t)answer;
    put_residual(task, pdu, task->received);
}

static void tell(const struct task *task, const char *end)
{
    const struct wire *wire = task->session->wire;
    TELL(DETAIL_COMMANDS, "array", "connection %u (%s, portal %u): CDB %02x %02x%s: %s",
         wire->number, wire->host->name, wire->portal + 1, task->cdb[0], task->cdb[1],
         task->place.count ? phrase(" %s", place_text(task->place)) : "", end);
}

static const char *answer_text(enum answer answer)
{
    if (answer == GOOD || answer & STATUS_ONLY)
        return answer == GOOD ? "good" : phrase("status %02x", answer & 0xff);
    return phrase("sense %02x/%02x/%02x", answer >> 16, answer >> 8 & 0xff, answer & 0xff);
}

static void finish(struct task *task, enum answer answer)
{
    task_forget(task);
    if (story_detail >= DETAIL_COMMANDS)
        tell(task, task->is_aborted ? "ends without an answer" : answer_text(answer));
    if (task->is_aborted)
        return;
    if (answer == GOOD && task->answer_length > 0)
        send_data(task);
    else
        send_status(task, answer);
}

static void stored(void *subject)
{
    struct task *task = subject;
    const enum answer answer = command_store(task);
    finish(task, task->is_cut_short ? TASK_ABORTED : answer);
    tasks_resume();
}

static void start(struct task *task)
{
    const enum answer answer = command_start(task);
    if (answer == NO_ANSWER) {
        task->state = TASK_IGNORED;
    } else if (task->state == TASK_STORING) {
        const struct registration *holder = task->disk->reservations.holder;
        task->accepted = tick();
        task->holder = holder ? holder->key : 0;
        const uint64_t usual = dice_time(&task->session->wire->dice, 20, 2 * MILLISECOND);
        event_set(&task->stored, now() + MAX(usual, task->storage_time));
    } else if (task->state != TASK_FINISHING) {
        finish(task, answer);
    }
}

static struct task *task_new(struct session *session, const struct packet *packet)
{
    const uint16_t lun = get_be16(packet->bytes + BHS_LUN);
    const bool is_mapped = lun < MAX_LUNS && has_bit(session->wire->host->plan->luns, lun);
    struct task *task = NEW(struct task);
    task->session = session;
    task->packet = packet;
    task->cdb = packet->bytes + BHS_CDB;
    if (is_mapped)
        task->disk = leads_to_twins(session->portal) ? &array.twins[lun] : &array.disks[lun];
    event_init(&task->stored, stored, task);
    list_append(&array.tasks, &task->link);
    return task;
}

static void take_data(struct task *task, const struct packet *packet)
{
    const uint8_t *pdu = packet->bytes;
    const uint32_t length = pdu_data_length(pdu);
    if (length > task->length - task->received) {
        convict("protocol", NOWHERE, "more data was sent than the command has");
        return;
    }
    memcpy(task->data + task->received, pdu + BHS_SIZE, length);
    task->received += length;
    task->storage_time = MAX(task->storage_time, packet->storage_time);
    if (task->received == task->length) {
        task->state = TASK_READY;
    } else if (pdu_has(pdu, FLAG_FINAL)) {
        uint8_t *r2t = session_answer(task->session, OP_R2T, pdu, NULL, 0);
        memcpy(r2t + BHS_LUN, task->packet->bytes + BHS_LUN, LUN_SIZE);
        pdu_put(r2t, BHS_BUFFER_OFFSET, task->received);
        pdu_put(r2t, BHS_DESIRED_LENGTH, task->length - task->received);
    }
}

void command_receive(struct session *session, const struct packet *packet)
{
    struct task *task = task_new(session, packet);
    task->length = pdu_get(packet->bytes, BHS_EXPECTED_LENGTH);
    if (!pdu_has(packet->bytes, FLAG_WRITE)) {
        task->state = TASK_READY;
        return;
    }
    task->data = arena_take(task->length);
    take_data(task, packet);
}

void data_receive(struct session *session, const struct packet *packet)
{
    EACH_TASK(task) {
        if (task->session == session && task->state == TASK_RECEIVING &&
            tag_of(task) == pdu_get(packet->bytes, BHS_ITT))
            take_data(task, packet);
    }
}

void task_abort(struct task *task, const struct session *by)
{
    struct session *session = task->session;
    if (task->is_aborted)
        return;
    const bool is_by_other = by && by != session;
    if (is_by_other && scenario.habits.reports_aborts && is_running(task)) {
        task->is_cut_short = true;
        return;
    }
    task->is_aborted = true;
    if (is_by_other && scenario.habits.reports_aborts)
        send_status(task, TASK_ABORTED);
    else if (is_by_other)
        session_alert(session, task->disk->lun, COMMANDS_CLEARED);
    if (!is_running(task))
        task_forget(task);
}

static void answer_management(struct task *task, enum tmf_response response)
{
    task_forget(task);
    session_answer(task->session, OP_TMF_RESPONSE, task->packet->bytes, NULL, 0)[BHS_RESPONSE] =
        (uint8_t)response;
}

static void abort_one(struct task *function)
{
    EACH_TASK(task) {
        if (task->session == function->session && task != function &&
            tag_of(task) == pdu_get(function->packet->bytes, BHS_REFERENCED_TAG)) {
            task_abort(task, function->session);
            return;
        }
    }
    answer_management(function, TMF_NO_SUCH_TASK);
}

/* A controller knows nothing of its partner's tasks. */
static void reset_lun(const struct task *function)
{
    const struct session *by = function->session;
    judge_reset(by->wire->host);
    EACH_TASK(task) {
        const bool is_spared = task->state == TASK_RECEIVING && scenario.habits.reset_spares_writes;
        if (task->disk == function->disk && !is_management(task) && !is_spared &&
            task->session->portal->controller == by->portal->controller)
            task_abort(task, by);
    }
    EACH_SESSION(session) {
        if (session->portal->controller == by->portal->controller)
            session_alert(session, function->disk->lun, WAS_RESET);
    }
}

void management_receive(struct session *session, const struct packet *packet)
{
    struct task *task = task_new(session, packet);
    const enum tmf_function function = packet->bytes[BHS_FLAGS] & 0x7f;
    task->state = TASK_FINISHING;
    TELL(DETAIL_BRIEF, "array", "connection %u (%s, portal %u): %s", session->wire->number,
         session->wire->host->name, session->wire->portal + 1,
         function == TMF_LUN_RESET ? "LUN RESET" : "ABORT TASK");
    if (function == TMF_ABORT_TASK && !scenario.habits.lacks_abort_task)
        abort_one(task);
    else if (function == TMF_LUN_RESET && task->disk)
        reset_lun(task);
    else
        answer_management(task, TMF_NOT_SUPPORTED);
}

/* True while a task that this one aborted is still in the storage. */
static bool awaits_aborted(const struct task *function)
{
    const uint8_t *pdu = function->packet->bytes;
    const bool is_for_one = is_management(function) && (pdu[BHS_FLAGS] & 0x7f) == TMF_ABORT_TASK;
    EACH_TASK(task) {
        /* A PREEMPT AND ABORT waits for no other, or two could wait for each other. */
        const bool counts =
            is_management(function) ? is_running(task) : task->state == TASK_STORING;
        if (!counts || !(task->is_aborted || task->is_cut_short))
            continue;
        if (is_for_one
                ? task->session == function->session &&
                      tag_of(task) == pdu_get(pdu, BHS_REFERENCED_TAG)
                : task->disk == function->disk && (is_management(function) || task->is_preempted))
            return true;
    }
    return false;
}

static bool is_aborting(const struct task *task)
{
    return task->state == TASK_FINISHING && !is_management(task);
}

bool array_is_aborting(const struct disk *disk)
{
    EACH_TASK(task) {
        if (task->disk == disk && is_aborting(task))
            return true;
    }
    return false;
}

static void finish_aborting(struct task *task)
{
    task->disk->reservations.generation += scenario.habits.counts_late;
    finish(task, task->is_cut_short ? TASK_ABORTED : GOOD);
}

static bool is_held(const struct task *task)
{
    if (scenario.habits.abort_holds_all && array_is_aborting(task->disk))
        return true;
    return scenario.habits.succession == COMMANDS_WAIT && session_inherits_tasks(task->session);
}

/* Starting a task may abort others, so the search begins anew each time. */
static bool resume_one(void)
{
    EACH_TASK(task) {
        if (task->state == TASK_READY && !is_held(task))
            start(task);
        else if (task->state != TASK_FINISHING || awaits_aborted(task))
            continue;
        else if (is_management(task))
            answer_management(task, TMF_COMPLETE);
        else
            finish_aborting(task);
        return true;
    }
    return false;
}

void tasks_resume(void)
{
    while (resume_one())
        continue;
    sessions_resume();
}
