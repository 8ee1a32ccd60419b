/* Command numbering, retries and task management (4.2.2.1, 7.2, 11.3, 11.5). */
#include "sim/sim.h"

static struct numbered *first_use(struct sim *sim, uint32_t cmd_sn)
{
    struct numbered *numbered = &sim->checker.commands[cmd_sn % COMMAND_RING];
    return numbered->channel && pdu_get(numbered->bhs, BHS_CMD_SN) == cmd_sn ? numbered : NULL;
}

/* A retry may differ in its ExpStatSN, and in how much data goes with it. */
static bool is_same_request(const uint8_t *a, const uint8_t *b)
{
    return (a[BHS_FLAGS] | FLAG_FINAL) == (b[BHS_FLAGS] | FLAG_FINAL) &&
           !memcmp(a + BHS_LUN, b + BHS_LUN, BHS_EXP_STAT_SN - BHS_LUN) &&
           !memcmp(a + BHS_CDB, b + BHS_CDB, CDB_SIZE);
}

static void check_reuse(struct channel *channel, const struct packet *request,
                        const struct numbered *first)
{
    struct sim *sim = channel->sim;
    const bool discarded = first->channel->watch.logged_out;
    if (pdu_opcode(first->bhs) != pdu_opcode(request->bhs) ||
        pdu_get(first->bhs, BHS_ITT) != packet_get(request, BHS_ITT)) {
        REQUIRE(sim, first->rejected || discarded, "4.2.2.1: two requests share a CmdSN");
        return;
    }
    faults_check_remedy(sim, REMEDY_RESEND, "a command was retried");
    REQUIRE(sim, is_same_request(first->bhs, request->bhs),
            "7.2.1: a retry differs from the original");
    REQUIRE(sim, first->channel == channel || discarded,
            "7.2.1: a retry on another connection, before the first was logged out");
}

void checker_cmd_sn(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct watch *watch = &channel->watch;
    const uint32_t cmd_sn = packet_get(request, BHS_CMD_SN);
    const bool in_order = !watch->has_cmd_sn || !serial_before(cmd_sn, watch->next_cmd_sn);
    if (packet_is_immediate(request)) {
        REQUIRE(sim, in_order, "4.2.2.1: an immediate request lacks the current CmdSN");
        return;
    }

    const struct numbered *first = first_use(sim, cmd_sn);
    if (first) {
        check_reuse(channel, request, first);
    } else {
        /* One that was numbered for a connection that failed first is out of order too. */
        REQUIRE(sim, in_order || (sim->faults.excused & REMEDY_DROP_CONNECTION),
                "4.2.2.1: CmdSN goes back on a connection");
        REQUIRE(sim, !serial_after(cmd_sn, sim->checker.max_cmd_sn),
                "4.2.2.1: CmdSN is past MaxCmdSN");
        if (in_order)
            watch->next_cmd_sn = cmd_sn + 1;
        watch->has_cmd_sn = true;
        sim->checker.cmd_sn_wrapped |= cmd_sn == UINT32_MAX;
    }
    struct numbered *numbered = &sim->checker.commands[cmd_sn % COMMAND_RING];
    *numbered = (struct numbered){.channel = channel};
    memcpy(numbered->bhs, request->bhs, BHS_SIZE);
}

static void check_command_fields(const struct job *job, const struct packet *command)
{
    static const uint8_t directions[] = {
        [HF_DATA_NONE] = 0, [HF_DATA_IN] = FLAG_READ, [HF_DATA_OUT] = FLAG_WRITE};
    const uint8_t *bhs = command->bhs;
    REQUIRE(job->sim,
            (bhs[BHS_FLAGS] & ~FLAG_FINAL) == (directions[job->direction] | FLAG_SIMPLE_TASK) &&
                (bhs[BHS_FLAGS] & (FLAG_FINAL | FLAG_WRITE)) && checker_is_zero(command, 2, 4),
            "11.3.1: job %u has the wrong flags", job->number);
    REQUIRE(job->sim,
            !memcmp(bhs + BHS_LUN, job->lun, LUN_SIZE) &&
                !memcmp(bhs + BHS_CDB, job->cdb, CDB_SIZE) &&
                pdu_get(bhs, BHS_EXPECTED_LENGTH) == job->length &&
                pdu_get(bhs, BHS_ITT) != RESERVED_TAG,
            "11.3: job %u has the wrong LUN, CDB, length or tag", job->number);
}

void checker_command(struct channel *channel, struct packet *command)
{
    struct sim *sim = channel->sim;
    const uint32_t number = get_be32(command->bhs + BHS_CDB + CDB_JOB_NUMBER);
    const uint32_t itt = packet_get(command, BHS_ITT);
    if (number >= sim->job_count) {
        sim_fail(sim, "11.3: a command that nobody asked for");
        return;
    }
    struct job *job = command->job = sim->jobs[number];
    const struct job *namesake = checker_find_job(sim, itt);
    REQUIRE(sim, !namesake || namesake == job || namesake->state != JOB_OUTSTANDING,
            "4.2.5.3: two commands share an ITT");
    REQUIRE(sim, !channel->watch.logout_sent, "11.14: a command after the Logout Request");
    check_command_fields(job, command);

    job->record.channel = channel;
    job->record.itt = itt;
    job->record.cmd_sn = packet_get(command, BHS_CMD_SN);
    checker_unsolicited(command);
}

void checker_hear_reject(struct channel *channel, const struct packet *reject)
{
    if (reject->length < BHS_SIZE)
        return;
    const uint8_t *bad = reject->data;
    struct numbered *numbered = first_use(channel->sim, pdu_get(bad, BHS_CMD_SN));
    if (numbered && !memcmp(numbered->bhs, bad, BHS_EXP_STAT_SN))
        numbered->rejected = true;
    if (pdu_opcode(bad) == OP_TEXT_REQUEST)
        channel->watch.text_pending = false;
    if (pdu_opcode(bad) == OP_SNACK && reject->job && reject->bhs[BHS_RESPONSE] == REJECT_SNACK)
        reject->job->record.abandoned = true;
}

static void check_abort(struct channel *channel, const struct packet *request)
{
    struct job *job = request->job;
    struct job_record *record = &job->record;
    faults_check_remedy(job->sim, REMEDY_END_TASK, "a task was aborted");
    REQUIRE(job->sim,
            packet_get(request, BHS_REF_CMD_SN) == record->cmd_sn &&
                !memcmp(request->bhs + BHS_LUN, job->lun, LUN_SIZE),
            "11.5.5: ABORT TASK has the wrong RefCmdSN or LUN");
    REQUIRE(job->sim, record->channel == channel || record->channel->watch.logged_out,
            "11.5.1: ABORT TASK is not on the task's own connection");
    record->abandoned = true;
}

static void check_reassign(struct channel *channel, const struct packet *request)
{
    struct sim *sim = channel->sim;
    struct job *job = request->job;
    struct job_record *record = &job->record;
    const struct watch *old = &record->channel->watch;
    const uint32_t exp_data_sn = packet_get(request, BHS_EXP_DATA_SN);

    REQUIRE(sim, sim_level(sim) == 2, "7.1.5: TASK REASSIGN below level 2");
    REQUIRE(sim, packet_is_immediate(request), "11.5.1: TASK REASSIGN is not immediate");
    if (record->channel == channel && (sim->faults.excused & REMEDY_REINSTATE))
        return; /* asked again */
    REQUIRE(sim, old->logged_out, "7.2.2: TASK REASSIGN before the old connection is logged out");
    REQUIRE(sim,
            sim->now >= old->reassign_from || (old->nothing_retained && old->may_be_reinstated),
            "11.15.3: TASK REASSIGN before Time2Wait");
    REQUIRE(sim, !old->nothing_retained || old->may_be_reinstated,
            "11.15.4: TASK REASSIGN though Time2Retain was 0");
    REQUIRE(sim, exp_data_sn <= checker_first_missing(job),
            "11.5.6: ExpDataSN acknowledges what job %u never got", job->number);
    REQUIRE(sim, exp_data_sn == 0 || exp_data_sn >= record->acknowledged,
            "11.5.6: ExpDataSN of job %u is below what was acknowledged", job->number);

    record->channel = channel;
    record->acknowledged =
        job->direction == HF_DATA_IN ? MAX(record->acknowledged, exp_data_sn) : 0;
    record->a_bits = record->data_ack_due = 0;
    record->snack_tag = record->status_tag = 0;
    record->status_acknowledged = false;
    record->unsolicited.open = false;
    record->debt_count = 0;
    if (exp_data_sn < MAX_NUMBERED)
        record->numbers &= (UINT64_C(1) << MAX(exp_data_sn, record->acknowledged)) - 1;
}

static void check_function(struct sim *sim, const struct packet *request)
{
    const unsigned function = packet_function(request);
    const bool asked_for = sim->user.managing && sim->user.management.function == function;
    REQUIRE(sim, packet_get(request, BHS_REFERENCED_TAG) == RESERVED_TAG,
            "11.5.4: a function on many tasks names one");
    REQUIRE(sim, function < TMF_TARGET_WARM_RESET || checker_is_zero(request, BHS_LUN, BHS_ITT),
            "11.5.3: a target reset names a LUN");
    REQUIRE(sim, asked_for || (function == TMF_LUN_RESET && sim->scenario.resets_on_timeout),
            "11.5.1: a function that nobody asked for");
    if (!asked_for)
        faults_check_remedy(sim, REMEDY_RESET_LUN, "a LUN was reset");
    for (uint32_t i = 0; i < sim->job_count; i++) {
        struct job *job = sim->jobs[i];
        if (job->record.channel && tmf_covers(function, request->bhs + BHS_LUN, job))
            job->record.abandoned = true;
    }
}

void checker_management(struct channel *channel, struct packet *request)
{
    struct sim *sim = channel->sim;
    const unsigned function = packet_function(request);
    REQUIRE(sim,
            request->length == 0 && pdu_has(request->bhs, FLAG_FINAL) &&
                checker_is_zero(request, BHS_BUFFER_OFFSET, BHS_SIZE) &&
                packet_get(request, BHS_ITT) != RESERVED_TAG,
            "11.5: a malformed Task Management Function Request");
    REQUIRE(sim, !channel->watch.logout_sent, "11.14: task management after the Logout Request");
    if (function != TMF_ABORT_TASK && function != TMF_TASK_REASSIGN) {
        check_function(sim, request);
        channel->watch.resetting = true;
        return;
    }
    request->job = checker_find_job(sim, packet_get(request, BHS_REFERENCED_TAG));
    if (!request->job)
        REQUIRE(sim, function == TMF_ABORT_TASK && (sim->faults.excused & REMEDY_DROP_CONNECTION),
                "11.5.4: task management for a command that was never sent");
    else if (function == TMF_ABORT_TASK)
        check_abort(channel, request);
    else
        check_reassign(channel, request);
}
