/* What a run of lost sessions shows: a rival host, too many connections, or one fatal command. */
#pragma once

#include "session/task.h"

struct connection;
struct session;

/* The present session, or the last one while there is none. */
struct lifetime {
    uint64_t began_at;
    uint64_t answers;
    uint16_t tsih;
    uint32_t dial_count;
    bool was_hung_up; /* the target closed a connection without a word */
    bool was_spread;  /* and there were others, and commands in flight */
    bool fell_silent;
};

/* A command that is in flight whenever the session is lost. */
struct suspect {
    uint8_t lun[LUN_SIZE];
    uint8_t cdb[CDB_SIZE];
    uint32_t losses;
    bool brings_silence;
};

struct losses {
    struct lifetime lifetime;
    uint32_t dial_count;
    uint32_t flaps;         /* sessions in a row that soon ended */
    uint32_t hangups;       /* the last of those, as far as the target hung up on each */
    int32_t rival_logins;   /* that it took meanwhile, and that were not this host's */
    bool has_named_a_rival; /* during these flaps */
    uint32_t spread_hangups;
    struct suspect suspect;
};

/* A leading login has succeeded. */
void losses_session_began(struct session *session);
/* Before the session's commands are ended. */
void losses_session_lost(struct session *session);
/* How long the next leading login waits. */
uint64_t losses_pause(const struct session *session);

void losses_note_answer(struct session *session, const struct task *task);
void losses_note_silence(struct session *session);
/* Before a failed connection is closed. */
void losses_note_connection(const struct connection *connection);
/* That connection was recovered, and the session goes on. */
void losses_note_recovery(struct session *session);

/* Whether a command is in flight that the target is known to fall silent for. */
bool losses_excuse_silence(const struct session *session);
