/* The inside of a session, for the files of this folder alone. */
#pragma once

#include "base/duration.h"
#include "session/command.h"
#include "session/connection.h"
#include "session/damaged_write.h"
#include "session/losses.h"
#include "session/recognition.h"
#include "session/reset.h"
#include "session/session.h"

/* RFC 7143 8.3.1. */
enum session_state {
    SESSION_FREE, /* before the first login */
    SESSION_LOGGED_IN,
    SESSION_FAILED, /* to be reinstated */
    SESSION_CLOSED,
};

/* The top bits of an Initiator Task Tag say what it belongs to; a command's are 0. */
#define TAG_SERIAL_MASK UINT32_C(0x0fffffff)
#define TAG_OF_REQUEST  UINT32_C(0x10000000)
#define TAG_OF_PING     UINT32_C(0x20000000)

/* How often one request is repeated without progress before the next stage of recovery. */
enum {
    MAX_REPEATS = 8
};

/* What a target has shown that it can and cannot do. It outlasts reinstatement. */
struct experience {
    bool snack_works;
    bool connection_recovery_works;
    bool lacks_abort_task;
    bool lacks_lun_reset;
    bool needs_md5_only, has_tried_md5_only;
    bool skips_security;
    struct hf_error usual_failure; /* of the login that did not skip that stage */
};

struct session {
    /* Its offer drops to the level that the target delivers; permanent redirects edit it too. */
    struct session_config config;
    struct session_driver driver;
    struct session_events events;
    struct session_status status;
    struct experience experience;

    enum session_state state;
    uint64_t now, deadline;
    uint32_t last_tag;
    uint16_t last_cid;

    /* Changes that wait for session_run(). */
    bool is_failing;
    struct hf_error failure;
    bool owes_up;
    bool is_closing;
    bool logout_was_sent; /* for the whole session */
    uint64_t close_by;
    uint64_t no_login_until; /* Time2Wait */

    uint32_t home_index; /* the configured portal of the last leading login */
    struct portal home;  /* where that login ended, after redirects */

    uint32_t cmd_sn, exp_cmd_sn, max_cmd_sn;
    uint32_t widest_window; /* since the leading login */
    struct list queue;      /* tasks without a command */
    struct list numbered;   /* commands, by CmdSN */
    struct list done;       /* tasks whose `done` is due */
    struct list free_commands, free_bursts;
    uint32_t commands_in_use, unsent;
    uint32_t pinned; /* commands that are COMMAND_FINISHED */
    bool has_adrift;
    uint64_t sweep_at;
    uint64_t starved_since;

    struct recognition recognition;
    struct losses losses;
    struct damaged_writes damaged_writes;
    struct resets resets;
    struct user_exchange user_exchange;

    uint32_t table_size;
    struct command *table[MAX_COMMANDS];
    unsigned connection_count;
    struct connection connections[];
};

#define EACH_CONNECTION(name, session)                                                             \
    for (struct connection *name = (session)->connections;                                         \
         (name) < (session)->connections + (session)->connection_count; (name)++)

/* A PDU whose header is sound. */
struct incoming {
    const uint8_t *bhs;
    const uint8_t *data; /* not for a Data-In */
    uint32_t length;
    bool intact;                /* its data digest is good, or there is none */
    struct command *landed_for; /* whose buffer took a Data-In's payload */
};

static inline void session_count(struct session *session, enum counter counter)
{
    session->status.counters[counter]++;
}

static inline uint32_t session_level(const struct session *session)
{
    return MIN(session->status.granted.error_recovery_level,
               session->config.offer.error_recovery_level);
}

static inline bool session_is_discovery(const struct session *session)
{
    return session->config.target_name[0] == '\0';
}

/* Whether `when` has come. If not, session_run() is due by then. */
static inline bool session_reached(struct session *session, uint64_t when)
{
    if (when > session->now)
        session->deadline = MIN(session->deadline, when);
    return when <= session->now;
}

/* How long a request may go unanswered before it is thought lost. */
static inline uint64_t session_patience(const struct session *session)
{
    return MAX(MIN(session->config.recovery_timeout / 20, 500 * MILLISECOND), MILLISECOND);
}

void session_wake(const struct session *session);
uint32_t session_new_tag(struct session *session, uint32_t kind);
void session_log(const struct session *session, enum hf_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);

void session_set_state(struct session *session, enum session_state state);
/* Like connection_end(), this waits for session_run(), and the first reason stands. */
void session_give_up(struct session *session, const struct hf_error *why);
/* For session_run() alone. `error` is NULL after a clean logout. */
void session_close(struct session *session, const struct hf_error *error);
/* The target has shown, by `evidence`, that it delivers no more than `level`. */
void session_lower_level(struct session *session, uint32_t level, const char *evidence);
