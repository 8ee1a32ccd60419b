/*
 * Holds the library to its promises, by what the hosts saw and what the disks hold. What the
 * documents admit to be unprotected is excused, and only where the promised alarm or error came.
 */
#pragma once

#include "array/disk.h"
#include "hosts/agent.h"
#include "hosts/workload.h"

/* What a run has met with, to show that the seeds reach it. */
enum tally {
    TALLY_LATE_WRITES,
    TALLY_REPAIRS,
    TALLY_REFUSALS,
    TALLY_LOSSES_REPORTED,
    TALLY_PAUSES_TIMED,
    TALLY_FENCES,
    TALLY_UNFENCES,
    FIRST_EXCUSE,
    EXCUSE_UNDECLARED = FIRST_EXCUSE,
    EXCUSE_WAIT_RAN_OUT,
    EXCUSE_FAILED_WRITE,
    EXCUSE_CRASH,
    EXCUSE_LOGOUT,
    EXCUSE_REPORTED,
    EXCUSE_BEFORE_CHECK,
    EXCUSE_REPAIR_RACE,
    EXCUSE_UNFLUSHED,
    EXCUSE_UNSAMPLED,
    EXCUSE_PEER_OVER_SAMPLE,
    EXCUSE_FAILED_FLUSH,
    EXCUSE_NO_PATH,
    EXCUSE_UNVERIFIED,
    EXCUSE_BESIDE_TWIN,
    EXCUSE_PLAIN_PREEMPT,
    EXCUSE_NOT_THE_HOLDER,
    EXCUSE_UNSEEN_KEY,
    EXCUSE_LOST_REGISTER,
    EXCUSE_AFTER_RELEASE,
    EXCUSE_CLOSED_CONNECTION,
    EXCUSE_FORGOTTEN_REGISTER,
    EXCUSE_LATE_PREEMPT,
    EXCUSE_AFTER_UNFENCING,
    TALLY_COUNT,
};

extern const char *const tally_names[TALLY_COUNT];
/* A bit for each that the present seed has met. */
extern uint64_t tallied;

static inline bool tally(enum tally what)
{
    tallied |= UINT64_C(1) << what;
    return true;
}

/* judge.c: whatever happens is shown to these. */
void judge_reset_all(void);
void judge_pdu(const struct wire *wire, const uint8_t *pdu);
void judge_close(const struct wire *wire);
void judge_event(struct host *host, const struct hf_event *event);
void judge_reset(const struct host *host);
void judge_io(struct io *io, const struct hf_error *error);
/* True when the host's options let the request wait for a proof that may not come. */
bool may_wait_for_ever(const struct io *io);
/* True when the host refuses a path, with an alarm, that it cannot tell from a twin's. */
bool is_held_for_twin(const struct io *io);
bool host_knows_of_sharing(const struct host *host);

/* data.c: no old write outlives a newer one. */
void data_reset(void);
/* The array has written there. */
void judge_write(struct place place);
void data_touch(struct place place);
void judge_read(const struct io *read);
/* A flush or a logout that succeeded. */
void judge_check(const struct io *io);
/* False while some sector is wrong, and its host still has time to put it right. */
bool judge_disks(void);
void judge_repairs(void);

/* excuses.c */
/* True when the guard has seen old bytes in the request's place that it may not repair. */
bool guard_may_refuse(const struct io *io);

/* cache.c: flushed data stays, or its loss is reported. */
void judge_flush(const struct io *flush);
void judge_fua(struct io *write);
bool cache_may_fail(const struct io *flush);

/* fences.c: what the agent promises. */

/* A PERSISTENT RESERVE OUT that the array has carried out. */
struct key_change {
    const struct wire *wire;
    const struct disk *disk;
    bool was_reserved, had_aptpl;
    uint64_t preempted; /* a key, or 0 */
};

void judge_keys(const struct key_change *change);
/* Some seconds after the reservations were released. */
void judge_release(void);
void judge_order(const struct order *order);
/* True when an "off" could not know of a registration that the array has yet to bring back. */
bool missed_saved_key(const struct order *order);
void judge_registration(struct host *host, const struct hf_event *event);
void judge_fenced_write(const struct landing *landing, struct place place);
/* True when the host was not unfenced throughout the request. */
bool fence_explains(const struct io *io);
