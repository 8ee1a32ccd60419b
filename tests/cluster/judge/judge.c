/* No error and no endless wait while a path works, and no host disturbs another. */
#include "judge/judge.h"

#include "array/array.h"
#include "faults/faults.h"

/* For a host that no fault has touched. A login may first try what the target can prove. */
#define CALM_IO_TIME    SECOND
#define CALM_LOGIN_TIME (3 * SECOND)

const char *const tally_names[TALLY_COUNT] = {
    [TALLY_LATE_WRITES] = "a write landed after its connection was given up",
    [TALLY_REPAIRS] = "the guard repaired a block",
    [TALLY_REFUSALS] = "the guard failed a read or a flush",
    [TALLY_LOSSES_REPORTED] = "a flush reported a lost cache",
    [TALLY_PAUSES_TIMED] = "a failover was timed",
    [TALLY_FENCES] = "a node was fenced",
    [TALLY_UNFENCES] = "a fenced node was unfenced",
    [EXCUSE_UNDECLARED] = "excused: a late write over another host's, on a LUN not declared shared",
    [EXCUSE_WAIT_RAN_OUT] = "excused: a late write after the wait for proof ran out, with an alarm",
    [EXCUSE_FAILED_WRITE] = "excused: a write that had failed landed over another host's",
    [EXCUSE_CRASH] = "excused: a late write whose guard was lost in a crash",
    [EXCUSE_LOGOUT] = "excused: a late write after a logout that warned of it",
    [EXCUSE_REPORTED] = "excused: old bytes that may not be repaired, and were reported",
    [EXCUSE_BEFORE_CHECK] = "excused: another host read old bytes before the guard's next check",
    [EXCUSE_REPAIR_RACE] = "excused: a repair raced with another host, without COMPARE AND WRITE",
    [EXCUSE_UNFLUSHED] = "excused: unflushed writes were lost with the cache",
    [EXCUSE_UNSAMPLED] = "excused: a flush missed a loss that left no sample",
    [EXCUSE_PEER_OVER_SAMPLE] = "excused: a flush failed as another host had overwritten a sample",
    [EXCUSE_FAILED_FLUSH] = "excused: a flush failed as an earlier one had met 02/08/00",
    [EXCUSE_NO_PATH] = "excused: an error while no path worked",
    [EXCUSE_UNVERIFIED] =
        "excused: I/O was held, as undeclared sharing made a path look like a twin",
    [EXCUSE_BESIDE_TWIN] = "excused: I/O was held, as an unchecked path could have been a twin's",
    [EXCUSE_PLAIN_PREEMPT] = "excused: a write in the storage outlasted a plain PREEMPT",
    [EXCUSE_NOT_THE_HOLDER] =
        "excused: a write in LIO's storage outlasted a fence that warned of it",
    [EXCUSE_UNSEEN_KEY] =
        "excused: a restart hid a registration that the fencing node had never seen",
    [EXCUSE_LOST_REGISTER] =
        "excused: a node could not rule out a preempt before its lost REGISTER",
    [EXCUSE_AFTER_RELEASE] = "excused: LIO refused a node between a release and its next \"on\"",
    [EXCUSE_CLOSED_CONNECTION] = "excused: LIO's abort overlooked a closed connection's write",
    [EXCUSE_FORGOTTEN_REGISTER] = "excused: a REGISTER arrived after its node had lost its state",
    [EXCUSE_LATE_PREEMPT] = "excused: a PREEMPT arrived after its agent had ended",
    [EXCUSE_AFTER_UNFENCING] = "excused: the network kept a victim's write until it was unfenced",
};

uint64_t tallied;
static struct event patrol;

bool host_knows_of_sharing(const struct host *host)
{
    return host->plan->declares_sharing || scenario.is_cluster;
}

/* The request's own LUN, or all that the host has. */
static bool has_path_for(const struct io *io, uint64_t since)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        const bool needs =
            io->kind >= IO_LOGIN ? has_bit(io->host->plan->luns, lun) : lun == io->place.lun;
        if (needs && !host_has_path(io->host, lun, since))
            return false;
    }
    return true;
}

static bool awaits_proof(const struct io *io)
{
    return host_knows_of_sharing(io->host) || io->life->takes_over || upsets.tags_changed;
}

bool may_wait_for_ever(const struct io *io)
{
    return io->host->plan->proof_wait == NEVER && awaits_proof(io) &&
           (faults_are_in_force() || upsets.tags_changed || io->life->puts_off_proof);
}

bool is_held_for_twin(const struct io *io)
{
    if (io->kind == IO_LOGIN || !io->life->suspects_twin)
        return false;
    const bool is_shared = lun_is_shared(io->kind == IO_LOGOUT ? 0 : io->place.lun);
    if (is_shared && !host_knows_of_sharing(io->host))
        return tally(EXCUSE_UNVERIFIED);
    return scenario.habits.has_twins && scenario.portal_count > 2 && tally(EXCUSE_BESIDE_TWIN);
}

static void judge_wait(const struct io *io)
{
    const uint64_t since = MAX(io->began_at, upsets.last_at);
    if (now() > since + host_patience(io->host) && has_path_for(io, NEVER) &&
        !may_wait_for_ever(io) && !is_held_for_twin(io))
        convict("wait", io->place, "%s has waited for %.0f s, though a path works", io_text(io),
                seconds(now() - io->began_at));
}

static void go_on_patrol(void *subject)
{
    (void)subject;
    EACH_IO(io) {
        if (io_is_pending(io))
            judge_wait(io);
    }
    judge_disks();
    event_set(&patrol, now() + SECOND);
}

void judge_reset_all(void)
{
    tallied = 0;
    data_reset();
    event_init(&patrol, go_on_patrol, NULL);
    event_set(&patrol, now() + SECOND);
}

/* Which write a command is for is not known here, so it counts for all that are waiting. */
void judge_pdu(const struct wire *wire, const uint8_t *pdu)
{
    if (pdu_opcode(pdu) == OP_TMF_REQUEST && (pdu[BHS_FLAGS] & 0x7f) == TMF_LUN_RESET &&
        wire->host->stored[get_be16(pdu + BHS_LUN) % MAX_LUNS].standing.state == HF_PR_FENCED)
        convict("reset", NOWHERE, "%s resets a LUN, though it knows that it is fenced",
                wire->host->name);
    if (pdu_opcode(pdu) == OP_TMF_REQUEST) {
        EACH_IO(io)
            io->may_be_guarded |= io->wire == wire && io_is_pending(io);
    }
    if (pdu_opcode(pdu) != OP_SCSI_COMMAND || !pdu_has(pdu, FLAG_WRITE))
        return;
    const uint32_t lun = get_be16(pdu + BHS_LUN);
    const uint8_t *cdb = pdu + BHS_CDB;
    const bool names_block = cdb[0] != 0x42 && cdb[0] != 0x5f && cdb[0] != 0xa4;
    const uint32_t scale = scenario.block_sizes[lun % MAX_LUNS] / SECTOR_SIZE;
    const uint32_t first = get_be32(cdb + (cdb[0] >= 0x80 ? 6 : 2)) * scale;
    EACH_IO(io) {
        if (io_is_pending(io) && io_writes(io) && io->host == wire->host && io->place.lun == lun &&
            (names_block ? places_overlap(io->place, (struct place){lun, first, scale})
                         : cdb[0] == 0x42 && io->kind != IO_WRITE)) {
            /* The library may send it again just before it closes the old connection. */
            io->was_interrupted |= io->wire && io->wire != wire && io->wire->is_stalled;
            io->may_be_guarded |= io->wire && io->wire != wire;
            io->wire = wire;
        }
    }
}

void judge_close(const struct wire *wire)
{
    EACH_IO(io)
        io->was_interrupted |= io->wire == wire && io_is_pending(io);
}

void judge_event(struct host *host, const struct hf_event *event)
{
    if (event->type == HF_EVENT_RESERVATION)
        judge_registration(host, event);
    if (host->upsets == 0 && (event->type == HF_EVENT_PATH_DOWN ||
                              (event->level == HF_LEVEL_ALARM && !scenario.habits.has_twins)))
        convict("disturbed", NOWHERE, "no fault has touched %s, but it says: %s", host->name,
                event->message);
}

void judge_reset(const struct host *host)
{
    if (!host->plan->resets_luns && allows(TRAIT_NO_RESET))
        convict("reset", NOWHERE, "%s reset a LUN, and was not told that it may", host->name);
    hosts_trouble_all();
    /* Resets that go on without end excuse no wait. */
    if (++upsets.resets < 20)
        upset_until(now());
}

static void judge_time(const struct io *io)
{
    const struct host *host = io->host;
    const uint64_t took = io->ended_at - io->began_at;
    if (host->upsets == 0 && took > (io->kind == IO_LOGIN ? CALM_LOGIN_TIME : CALM_IO_TIME))
        convict("disturbed", io->place, "no fault has touched %s, but %s took %.1f s", host->name,
                io_text(io), seconds(took));
    if (upsets.promised_pause == NEVER || !allows(TRAIT_PAUSES) || io->kind >= IO_LOGIN ||
        host_knows_of_sharing(host) || host->plan->resets_luns || host->plan->sessions > 1 ||
        !has_path_for(io, 0))
        return;
    if (io->was_interrupted)
        tally(TALLY_PAUSES_TIMED);
    if (took > upsets.promised_pause && !is_held_for_twin(io))
        convict("pause", io->place,
                "%s took %.3f s when one of the paths failed; the limit is %g s", io_text(io),
                seconds(took), seconds(upsets.promised_pause));
}

/* The library needs time to learn that a path is back, so one that came back lately is no help. */
static bool lacked_path(const struct io *io)
{
    return !has_path_for(io, io->began_at - host_patience(io->host));
}

static bool is_excused(const struct io *io)
{
    const struct host *host = io->host;
    const uint64_t recently = io->began_at - host_patience(host);
    const bool has_deadline = host->plan->hold != NEVER || io->kind >= IO_LOGIN;
    const bool was_sick = upsets.sick_at > recently;
    if ((has_deadline || was_sick) && lacked_path(io))
        return tally(EXCUSE_NO_PATH);
    /* The time for a logout, or the hold time, may be shorter than a failover is allowed to be. */
    if (has_deadline && io->kind != IO_LOGIN && host->upsets > 0 &&
        (io->status == HF_ERR_TIMEOUT || io->status == HF_ERR_UNREACHABLE) &&
        (io->kind == IO_LOGOUT ? upsets.last_at > recently || was_sick || awaits_proof(io)
                               : awaits_proof(io)))
        return true;
    if ((has_deadline || was_sick) && is_held_for_twin(io))
        return true;
    if (io->status == HF_ERR_CONFLICT)
        return fence_explains(io);
    if (io->status != HF_ERR_IO)
        return false;
    return guard_may_refuse(io) ||
           ((io->kind == IO_FLUSH || io->kind == IO_LOGOUT) && cache_may_fail(io));
}

void judge_io(struct io *io, const struct hf_error *error)
{
    /* What a logout that ran out of time has cancelled, it has reported. */
    const bool is_cancelled = io->status == HF_ERR_CANCELLED && io->host->state == HOST_LOGGING_OUT;
    if (error && !is_cancelled && !is_excused(io))
        convict(io->status == HF_ERR_CONFLICT ? "locked-out" : "error", io->place,
                "%s failed without need: %s", io_text(io), error->message);
    judge_time(io);
    if (io_writes(io))
        data_touch(io->place);
    /* The logout of a fenced node cannot flush. */
    if (io->kind == IO_FLUSH || (io->kind == IO_LOGOUT && !fence_explains(io)))
        judge_flush(io);
    if (error)
        return;
    if (io->kind == IO_READ)
        judge_read(io);
    else if (io->is_fua)
        judge_fua(io);
    else if (io->kind == IO_FLUSH || io->kind == IO_LOGOUT)
        judge_check(io);
}
