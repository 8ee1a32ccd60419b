/*
 * Persistent reservations, on any type of device.
 *
 * A key stands for this initiator on every path to a LUN. Once it is registered, the library keeps
 * it so across logins and on new paths, for as long as the device still lists it. When another
 * initiator removes it the LUN is fenced: writes fail with HF_ERR_CONFLICT until the program
 * registers or unregisters.
 */
#ifndef HOLDFAST_RESERVATION_H
#define HOLDFAST_RESERVATION_H

#include <holdfast/lun.h>

#ifdef __cplusplus
extern "C" {
#endif

/* These three enumerations have SPC's values. */

enum hf_pr_type {
    HF_PR_NONE = 0,
    HF_PR_WRITE_EXCLUSIVE = 1,
    HF_PR_EXCLUSIVE_ACCESS = 3,
    HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY = 5,
    HF_PR_EXCLUSIVE_ACCESS_REGISTRANTS_ONLY = 6,
    HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS = 7,
    HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS = 8,
};

enum hf_pr_query {
    HF_PR_READ_KEYS = 0,
    HF_PR_READ_RESERVATION = 1,
    HF_PR_CAPABILITIES = 2,
    HF_PR_FULL_STATUS = 3,
};

enum hf_pr_action {
    HF_PR_REGISTER = 0,
    HF_PR_RESERVE = 1,
    HF_PR_RELEASE = 2,
    HF_PR_CLEAR = 3,
    HF_PR_PREEMPT = 4,
    HF_PR_PREEMPT_ABORT = 5,
    HF_PR_REGISTER_IGNORE = 6,
    HF_PR_REGISTER_MOVE = 7,
};

enum hf_pr_flags {
    HF_PR_APTPL = 1 << 0,      /* keep everything through a loss of power */
    HF_PR_ALL_TG_PT = 1 << 1,  /* register on all of the target's ports */
    HF_PR_SPEC_I_PT = 1 << 2,  /* register `initiators` as well */
    HF_PR_UNREGISTER = 1 << 3, /* HF_PR_REGISTER_MOVE gives up this initiator's key */
    HF_PR_STRICT = 1 << 4,     /* count as fenced even when the device forgot all its keys */
};

/* Such as "write-exclusive". NULL when `type` is none of the six. */
const char *hf_pr_type_name(enum hf_pr_type type);

/* A registration; from HF_PR_READ_RESERVATION, the one that holds the reservation. */
struct hf_pr_entry {
    uint64_t key;
    enum hf_pr_type type; /* what it holds; HF_PR_READ_KEYS does not tell */

    /* From HF_PR_FULL_STATUS only. */
    bool all_target_ports;
    uint16_t relative_port;
    const char *initiator; /* safe to print; for iSCSI, "name" or "name,i,0xISID" */
};

struct hf_pr_summary {
    uint32_t generation;
    size_t entries;

    /* From HF_PR_CAPABILITIES only. */
    uint32_t flags; /* which of APTPL, ALL_TG_PT and SPEC_I_PT the device has */
    uint32_t types; /* 1 << type for each that it has; 0 when it does not say */
    bool aptpl_active;
};

struct hf_pr_report;

/* The report is whole: a list that a command cannot carry fails with HF_ERR_UNSUPPORTED. */
enum hf_status hf_pr_in_async(struct hf_lun *lun, enum hf_pr_query query,
                              struct hf_pr_report **report, hf_done_fn *done, void *user);
enum hf_status hf_pr_in(struct hf_lun *lun, enum hf_pr_query query, struct hf_pr_report **report,
                        struct hf_error *error);
const struct hf_pr_summary *hf_pr_summary(const struct hf_pr_report *report);
/* Returns NULL past the last entry. */
const struct hf_pr_entry *hf_pr_entry(const struct hf_pr_report *report, size_t index);
void hf_pr_report_free(struct hf_pr_report *report);

struct hf_pr_request {
    size_t size; /* sizeof(struct hf_pr_request) */
    enum hf_pr_action action;
    enum hf_pr_type type;
    uint64_t key;        /* this initiator's present key */
    uint64_t action_key; /* the new key (0 unregisters), or the one to preempt */
    uint32_t flags;

    /* "name" or "name,i,0xISID": those of HF_PR_SPEC_I_PT, or the one to move to. */
    const char *const *initiators;
    size_t initiator_count;
    uint16_t relative_port; /* the target port to move to */
};

/* Says why hf_pr_out_async() would refuse the request with HF_ERR_USAGE. */
enum hf_status hf_pr_check(const struct hf_pr_request *request, struct hf_error *error);
/*
 * The request is copied. When the answer is lost, the device's state decides the result; the
 * command is sent again only on proof that it had no effect.
 */
enum hf_status hf_pr_out_async(struct hf_lun *lun, const struct hf_pr_request *request,
                               hf_done_fn *done, void *user);
enum hf_status hf_pr_out(struct hf_lun *lun, const struct hf_pr_request *request,
                         struct hf_error *error);

enum hf_pr_state {
    HF_PR_UNREGISTERED,
    HF_PR_REGISTERED,
    HF_PR_FENCED,
    HF_PR_VANISHED, /* the device forgot all its keys; writes go on, unless HF_PR_STRICT */
};

/* Where this initiator stands with a LUN. */
struct hf_pr_standing {
    enum hf_pr_state state;
    uint32_t flags;
    uint64_t key;
    uint32_t notes[4]; /* the library's own, to be stored and given back unchanged */
};

/* Each change is an HF_EVENT_RESERVATION. To outlast the process, store it during that event. */
const struct hf_pr_standing *hf_pr_standing(const struct hf_lun *lun);
/* Takes up a stored standing. Call it before any I/O or reservation request on the LUN. */
void hf_pr_restore(struct hf_lun *lun, const struct hf_pr_standing *standing);
/*
 * For a program that stores in the background: pass true during the event, and false once the
 * standing is durable. Meanwhile no new session is registered. I/O on the others goes on.
 */
void hf_pr_set_storing(struct hf_lun *lun, bool storing);

#define HF_PR_HISTORY_KEYS 64
/* How far HF_PR_TEST_RESTARTS puts the generation above the number of registrations. */
#define HF_PR_RESTART_LEAD 16

struct hf_pr_key_history {
    uint64_t key;
    uint32_t listed;  /* how many registrations it had at the last reading */
    uint32_t awaited; /* how many it had before a possible restart, until as many are back; or 0 */
    bool seen;        /* it has been listed since the last restart */

    /* With either of these, the commands of its initiator may still be running. */
    bool unanswered;   /* this initiator's PREEMPT AND ABORT of it is not known to have ended */
    uint8_t uncounted; /* it has gone, and the generation has yet to rise by so much for that */
};

/*
 * What the readings of a LUN's keys have shown. A target may bring a saved key back long after its
 * restart, so from then on only a key that has been seen can be known to be gone.
 */
struct hf_pr_history {
    size_t size; /* sizeof(struct hf_pr_history) */
    uint32_t generation;
    bool reserved;  /* there was a reservation, and this initiator did not give it up */
    bool restarted; /* the target has restarted, and may have saved keys */
    uint32_t count;
    struct hf_pr_key_history keys[HF_PR_HISTORY_KEYS];
};

/* While this initiator has a key, a change is an HF_EVENT_RESERVATION too. */
const struct hf_pr_history *hf_pr_history(const struct hf_lun *lun);
/* Takes up a stored history. Call it before hf_pr_restore() and any reservation request. */
enum hf_status hf_pr_restore_history(struct hf_lun *lun, const struct hf_pr_history *history);

enum hf_pr_finding {
    HF_PR_RESERVATION_GONE = 1 << 0, /* so a host needs no key to write */
    HF_PR_LOCKED_OUT = 1 << 1,       /* the key is listed, yet no session may write or preempt */
    HF_PR_PATH_SET_ASIDE = 1 << 2,   /* a path denies the key that another one lists */
    HF_PR_PATHS_DIFFER = 1 << 3,     /* an active path lists a key that the one in use does not */
    HF_PR_HAS_ABORT = 1 << 4,        /* PREEMPT AND ABORT; with neither, it is not known */
    HF_PR_LACKS_ABORT = 1 << 5,
    /* A PREEMPT AND ABORT got no answer, so the commands that it aborts may not have ended. */
    HF_PR_ABORT_PENDING = 1 << 6,
};

/* Those about the paths' keys and about having PREEMPT AND ABORT need hf_pr_test(). */
uint32_t hf_pr_findings(const struct hf_lun *lun);

enum hf_pr_test {
    /*
     * Whether a registered initiator may write and preempt. If an earlier login of its name and
     * key holds the reservation and so shuts it out, that login is ended and the reservation
     * taken over. This may register again, so it is for use right after registering.
     */
    HF_PR_TEST_ACCESS = 1 << 0,
    HF_PR_TEST_ABORT = 1 << 1, /* by a PREEMPT AND ABORT with keys that nobody has */
    HF_PR_TEST_PATHS = 1 << 2, /* reads the keys on every active path */
    /*
     * Prepares the history's test for restarts. With APTPL, it registers the same key again until
     * the generation is well above what a restart leaves.
     */
    HF_PR_TEST_RESTARTS = 1 << 3,
};

/* Succeeds when the tests were made, whatever they found. */
enum hf_status hf_pr_test_async(struct hf_lun *lun, uint32_t tests, hf_done_fn *done, void *user);
enum hf_status hf_pr_test(struct hf_lun *lun, uint32_t tests, struct hf_error *error);

#ifdef __cplusplus
}
#endif
#endif
