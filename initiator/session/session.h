/*
 * An iSCSI session that keeps itself alive. It does no I/O and reads no clock: a driver gives it
 * bytes and the time, and opens and closes transport connections when asked.
 *
 * Completions and changes of state are reported from session_run() and session_free() alone. A
 * callback may use the functions for users, and none of those for drivers.
 */
#pragma once

#include <sys/uio.h>

#include "session/config.h"
#include "session/counters.h"
#include "session/login.h"
#include "session/task.h"

struct session;

/* What the user of a session hears. */
struct session_events {
    /* A leading login succeeded. Some targets answer it while the old session's tasks still run. */
    void (*up)(void *user);
    /* The session failed and will be reinstated. Every task is done after this call, at once. */
    void (*down)(void *user, const struct hf_error *why);
    /* The end: a first login failed, or session_logout() finished. NULL for a clean logout. */
    void (*closed)(void *user, const struct hf_error *error);
    /* Sense data from an Async Message. */
    void (*sense)(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *sense, size_t length);
    void (*log)(void *user, enum hf_level level, const char *line);
    void *user;
};

/* What a session needs of its driver. Connections are numbered below MAX_CONNECTIONS. */
struct session_driver {
    /* Answered later by session_connected() or session_disconnected(). */
    void (*connect)(void *user, unsigned connection, const struct portal *portal);
    /* Drops the connection and whatever it has not yet sent. Ends every connect(), once. */
    void (*disconnect)(void *user, unsigned connection);
    /* There is new work: call session_run() soon, but not from within this call. */
    void (*wake)(void *user);
    random_fn *random;
    void *user;
};

struct session_status {
    enum hf_path_state state;
    struct hf_error last_error;
    bool negotiated; /* the next four are set */
    struct params granted;
    uint16_t tsih;
    int32_t portal_group;
    char authentication[32];
    uint32_t connections;
    uint32_t products; /* what the target's INQUIRY data has named, as for quirk_applies() */
    uint64_t counters[COUNTER_COUNT];
};

/* How many connections a session may use. */
unsigned session_connection_count(const struct session_config *config);

/* Returns NULL when memory runs out. The login starts with the first session_run(). */
struct session *session_new(const struct session_config *config,
                            const struct session_driver *driver,
                            const struct session_events *events);
/* Disconnects. Outstanding work is done from within the call; no event follows. */
void session_free(struct session *session);
const struct session_status *session_status(const struct session *session);

/* For users. None of these calls back. Work is taken between `up` and `down`; else it is done,
 * as TASK_NOT_RUN or with an error, by the next session_run(). */

void session_submit(struct session *session, struct task *task);
/* Ends a submitted task early: as TASK_NOT_RUN if it has not left, and else by an abort. */
void session_withdraw(struct session *session, struct task *task);
void session_manage(struct session *session, struct management *management);
/* One at a time. */
void session_exchange_text(struct session *session, struct text_exchange *exchange);
/* Declares a new MaxRecvDataSegmentLength on every connection. */
void session_set_segment_length(struct session *session, uint32_t length);
/* Waits for the tasks that were sent, then logs out, all within login_timeout. */
void session_logout(struct session *session);
/* Gives the session up and reinstates it, which ends every task. */
void session_fail(struct session *session, const char *why);

/* For drivers. Each takes effect at the time last given. */

void session_set_time(struct session *session, uint64_t now);
/* Acts on new work and on deadlines. Call it after any input, then send what there is. */
void session_run(struct session *session);
/* When session_run() is next due, or NEVER. */
uint64_t session_deadline(const struct session *session);

/*
 * Optional, before session_connected(): how many connections this host has opened in all, for any
 * session. It keeps the host's own logins from being taken for a rival's.
 */
void session_set_dial_count(struct session *session, uint32_t count);
void session_connected(struct session *session, unsigned number);
void session_disconnected(struct session *session, unsigned connection, const struct hf_error *why);

enum {
    SESSION_INPUT_VECTORS = 65 /* the pieces of a scattered buffer, and one more */
};

/* Says where the next bytes belong: the rest of a payload goes straight to its task's buffer.
 * Valid until the next call on the session. Returns the number of vectors, 0 when not reading. */
unsigned session_input(struct session *session, unsigned number,
                       struct iovec vectors[SESSION_INPUT_VECTORS]);
void session_received(struct session *session, unsigned number, size_t length);
/* The bytes that the PDU which is arriving still lacks of its payload. */
uint32_t session_payload_left(const struct session *session, unsigned number);

/* Gives the bytes to send next, valid likewise. Returns the number of vectors, 0 when none. */
unsigned session_output(struct session *session, unsigned number, struct iovec *vectors,
                        unsigned room);
void session_sent(struct session *session, unsigned number, size_t length);
