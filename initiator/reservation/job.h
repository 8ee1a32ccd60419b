/*
 * What the reservation files share. A job is a chain of steps on one nexus: each step sends one
 * command and names the step that follows its answer, or ends the job.
 */
#pragma once

#include <inttypes.h>

#include "reservation/reservation.h"
#include "scsi/quirks.h"
#include "scsi/reservation.h"

#define KEY_FORMAT "0x%" PRIx64

typedef void pr_step(struct pr_job *job);

enum pr_answer {
    PR_DONE,
    PR_CONFLICT,
    PR_REFUSED,  /* the device failed it */
    PR_NOT_RUN,  /* no effect; worth trying later, or on another path */
    PR_LOST,     /* it may have had its effect, and can have no more */
    PR_IN_DOUBT, /* it may yet have its effect, until the path's next session */
};

/* The device's state as a job last read it. */
struct pr_view {
    struct hf_pr_report *keys;
    uint32_t generation;
    enum hf_pr_type type;
    uint64_t holder;
    bool keys_only;     /* the reservation was not read */
    bool by_registrant; /* a registration that had the key all along was then found to be there */
};

enum pr_job_kind {
    PR_JOB_UPKEEP,
    PR_JOB_READING,  /* needs an identified nexus */
    PR_JOB_WRITING,  /* needs an admitted one */
    PR_JOB_SETTLING, /* reads what became of its lost command, ahead of any admission */
};

struct pr_job {
    struct reservation *pr;
    struct nexus *nexus;
    enum pr_job_kind kind;
    pr_step *start;
    pr_step *failed; /* follows a pr_survey() that failed */

    /* The results of the last step. */
    enum pr_answer answer;
    struct hf_error error;
    struct hf_pr_report *report;
    struct pr_view view;

    /* For the program's requests. */
    hf_done_fn *done;
    void *user;
    uint64_t start_at, deadline;
    bool withdrawn;
    uint32_t attempts;
    struct list link;

    /* The command under way. */
    struct path_command command;
    const char *command_name;
    enum hf_pr_query query;
    pr_step *next;

    /* For the steps that take several commands. */
    pr_step *after_survey, *after_storing, *after_capabilities, *after_register, *after_leave,
        *after_check;
    struct hf_pr_request request; /* waits for the capabilities */
    struct nexus *reader;         /* the job's own nexus, while it asks the others */
    uint32_t next_path;
    struct holder_login *holder_login;
    uint8_t holder_isid[ISID_SIZE];
    bool mended; /* an admission tries one remedy for a lockout */
};

static inline struct reservation_path *pr_path(struct reservation *pr, const struct nexus *nexus)
{
    return &pr->paths[nexus_path(nexus)->index];
}

/* schedule.c: whose turn it is. */

/* `size` is that of a structure that begins with the job. NULL when memory runs out. */
struct pr_job *pr_job_new(struct reservation *pr, size_t size, enum pr_job_kind kind,
                          pr_step *start);
void pr_job_submit(struct pr_job *job, hf_done_fn *done, void *user);
/* These three end a job's turn. */
void pr_job_succeed(struct pr_job *job);
void pr_job_fail(struct pr_job *job);
/* Starts it afresh in a moment; fails it with job->error if its time runs out first. */
void pr_job_retry(struct pr_job *job);
/* Retries or fails, as the last answer deserves. */
void pr_job_falter(struct pr_job *job);

/* Goes on to `next` once the program has stored the registration. */
void pr_job_await_storing(struct pr_job *job, pr_step *next);

void pr_admit(struct reservation *pr, struct nexus *nexus, bool admitted);

/* steps.c: the commands. */

/* Both go on to `next` whatever the answer. A read that is PR_DONE leaves job->report. */
void pr_read(struct pr_job *job, enum hf_pr_query query, pr_step *next);
void pr_write(struct pr_job *job, const struct hf_pr_request *request, pr_step *next);
/* Sets job->answer and job->error from the end of job->command. */
void pr_take_answer(struct pr_job *job);
/*
 * Keeps the request in job->request, with the APTPL bit that is in force, since the last command
 * to carry one decides for every host. `next` gets PR_DONE or PR_NOT_RUN.
 */
void pr_match_aptpl(struct pr_job *job, const struct hf_pr_request *request, pr_step *next);
/* pr_write() for a REGISTER that the program did not ask for, and that leaves APTPL as it is. */
void pr_register(struct pr_job *job, const struct hf_pr_request *request, pr_step *next);
/* Preempts `key`, a present or former key of this initiator, from all its other sessions. */
void pr_sweep(struct pr_job *job, uint64_t key, pr_step *next);
/* Changes the key to itself, which succeeds only on a session that has it, and never adds one. */
void pr_probe(struct pr_job *job, pr_step *next);
/* True when other nodes would take a key that is merely unregistered for an unfinished fence. */
bool pr_should_leave_by_preempt(const struct pr_job *job);
/* Removes the registration of the job's nexus, if it has one. */
void pr_leave(struct pr_job *job, pr_step *next);

/* survey.c: reading the device's state, and not taking one path's word for a lost key. */

/* Both fill job->view and go on to `next`, or else to job->failed. */
void pr_survey(struct pr_job *job, pr_step *next);
void pr_survey_keys(struct pr_job *job, pr_step *next);
/* Some path is active, and not set aside. */
bool pr_has_trusted_path(const struct reservation *pr);

/* history.c */

int64_t pr_generation_lead(const struct hf_pr_history *history);
struct hf_pr_key_history *pr_key_history(struct reservation *pr, uint64_t key);
void pr_record(struct reservation *pr, const struct nexus *reader, const struct pr_view *view);
/* For what the program's own request did to the reservation. */
void pr_record_reserved(struct reservation *pr, bool reserved);

/* aborts.c: a PREEMPT AND ABORT removes its key at once, and ends when that key's commands have. */

void pr_aborts_init(struct reservation *pr);
void pr_aborts_close(struct reservation *pr);
/* Before it is sent, and with its answer or the lack of one. */
void pr_abort_begins(struct reservation *pr, uint64_t key);
void pr_abort_returns(struct pr_job *job);
/* The nexus has a working session. */
void pr_aborts_ended_on(struct reservation *pr, const struct nexus *nexus);

/* owners.c: whose the registrations in a READ FULL STATUS are. */

/* The key is this initiator's, and the device names only other initiators for it. */
bool pr_key_has_passed_on(const struct pr_job *job);
/* It lists a registration of this initiator's that no REGISTER in doubt can have made. */
bool pr_lists_older_registration(const struct pr_job *job);
/* False unless the entry is of a session with this initiator's name. */
bool pr_parse_own_isid(const struct pr_job *job, const struct hf_pr_entry *entry,
                       uint8_t isid[ISID_SIZE]);
/* The job's session as a device names it: "name,i,0xISID". */
void pr_port_name(const struct pr_job *job, char name[PR_MAX_TRANSPORT_ID]);

/* inherited.c */

/* Before a REGISTER: PR_DONE unless the session has a key other than `key` and this initiator's. */
void pr_check_session(struct pr_job *job, uint64_t key, pr_step *next);

/* holder_login.c */

/* As pr_write() of job->request, on a login of its own: through the job's portal, with `isid`. */
void pr_write_as(struct pr_job *job, const uint8_t isid[ISID_SIZE], pr_step *next);
/* Has the job's path log in anew, beside a second login that may take the old session's place. */
void pr_replace_session(struct pr_job *job, pr_step *next);
/* Ends that login at once, if there is one. No step follows. */
void pr_end_holder_login(struct pr_job *job);

/* registration.c: this initiator's key, and whether it is fenced. */

/* What the registration's notes hold. Their order is part of what programs store. */
enum pr_note {
    NOTE_MADE,       /* how many of the key's registrations this initiator made */
    NOTE_UNPROVEN,   /* how many of them may have followed a preempt */
    NOTE_GENERATION, /* the last generation at which the key is known to have stood */
    NOTE_COPIES,     /* and how often the key was listed then */
};

/* The flags that belong to a registration, and must be repeated with each REGISTER. */
#define LASTING_FLAGS ((uint32_t)(HF_PR_APTPL | HF_PR_ALL_TG_PT))

bool pr_is_registered(const struct reservation *pr);
/* Takes I/O off every nexus but `kept`, which may be NULL, until each has joined again. */
void pr_withdraw_others(struct reservation *pr, const struct nexus *kept);
bool pr_is_fenced(const struct reservation *pr);
/* Brings the registration into line with a fresh view. It never becomes registered here. */
void pr_judge(struct reservation *pr, const struct pr_view *view);
/* True when the view lists the key, but a REGISTER may have put it back after a preempt. */
bool pr_lacks_proof(const struct reservation *pr, const struct pr_view *view);
/* Since the reading at that generation, registrations have only been added. */
void pr_note_growth(struct reservation *pr, uint32_t generation, const struct pr_view *view);
/* The key is listed, but as another initiator's. */
void pr_note_key_passed_on(struct reservation *pr);
bool pr_has_quirk(const struct reservation *pr, enum quirk quirk);
/* In the job's view, this initiator's key holds the reservation; never so with types 7 and 8. */
bool pr_holds(const struct pr_job *job);
bool pr_abort_is_pending(const struct reservation *pr);
/* True when every registration of the key is this initiator's, so none is another host's. */
bool pr_owns_copies(const struct reservation *pr, const struct pr_view *view);
void pr_note_registered(struct reservation *pr, uint64_t key, uint32_t flags);
void pr_note_unregistered(struct reservation *pr);
/* Before a REGISTER for a further session, and after it was refused. */
void pr_note_rejoining(struct pr_job *job);
void pr_note_not_rejoined(struct reservation *pr);

/* An admission: join.c registers the session, access.c sees that it may write, verdict.c ends it.
 */

void pr_join(struct pr_job *job);
/* `rejoined` when the session has only just registered. */
void pr_confirm_access(struct pr_job *job, bool rejoined);
/* Another path carries I/O, or could as well as the job's. */
bool pr_has_better_path(const struct pr_job *job);

void pr_grant(struct pr_job *job);
/* The nexus asks again in a second. A refusal by the device is logged once. */
void pr_refuse(struct pr_job *job);
/* For reads, since this initiator has no key. */
void pr_grant_unregistered(struct pr_job *job);
/* Judges a fresh view. On false, the job has been taken care of. */
bool pr_still_registered(struct pr_job *job);

/* out.c and explain.c: the program's PERSISTENT RESERVE OUT. */

struct pr_out_job {
    struct pr_job job;
    struct hf_pr_request request;

    /* Before it was sent: this initiator's key, and how often the action's key was listed. */
    uint64_t former_key;
    uint32_t generation, copies;

    uint32_t sends;
    bool in_doubt;          /* its answer was lost */
    struct nexus *alive_on; /* where it may still take effect; NULL once it cannot */
    struct sense refusal;

    struct nexus *answered_on; /* NULL when its effect was only inferred */
    uint32_t next_leaver;      /* while unregistering path by path */

    const char *initiators[]; /* then their text */
};

/* Both fail the job, with the reason for its last answer in words. */
void pr_explain_conflict(struct pr_job *job);
void pr_explain_refusal(struct pr_job *job);
