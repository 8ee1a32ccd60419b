/*
 * Connection recovery (RFC 7143 7.1.4.3, 7.5, 8.2): logging a failed connection out, by
 * reinstating its CID or over a sibling, and finding its commands a new one.
 */
#pragma once

#include "wire/pdu.h"

struct connection;
struct session;

/* In seconds. Time2Retain runs after Time2Wait. */
struct retention {
    uint32_t time2wait, time2retain;
};

enum cleanup_state {
    CLEANUP_NONE,
    CLEANUP_WAIT,      /* a login with its CID may be under way */
    CLEANUP_IN_LOGOUT, /* a sibling carries a Logout for it */
};

struct cleanup {
    enum cleanup_state state;
    uint32_t exp_stat_sn; /* the failed connection's last */
    bool has_retention;   /* the target has given times other than the defaults */
    struct retention retention;
    uint64_t begin_at, finish_by;
    uint32_t logins, logouts; /* attempts that failed */
    bool login_was_sent;
    bool may_be_announced; /* reinstated, and news of the loss may yet arrive */
};

/* Closes a logged-in connection that has failed, and starts on the lowest stage that can serve. */
void recovery_begin(struct connection *connection);
/* Closes one that was logged out with reason 1, which ended its tasks. */
void recovery_connection_closed(struct connection *connection);
void recovery_run(struct session *session);
/* Before a session fails: notes how long Time2Wait puts off its reinstatement. */
void recovery_note_time2wait(struct session *session);

void recovery_set_retention(struct connection *connection, struct retention retention);
/* `is_certain`: the news cannot be about an earlier connection with the same CID. */
void recovery_drop_announced(struct connection *connection, struct retention retention,
                             bool is_certain);

bool recovery_wants_login(const struct connection *connection);
void recovery_logged_in(struct connection *connection);
/* `login_status` is 0 unless the target refused. */
void recovery_login_failed(struct connection *connection, uint16_t login_status);

void recovery_logout_answered(struct connection *failed, enum logout_reason reason,
                              enum logout_response response, struct retention retention);
void recovery_logout_lost(struct connection *failed);
