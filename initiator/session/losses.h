/* What a run of lost sessions shows: a rival host, too many connections, or one fatal command. */
#pragma once

#include "session/task.h"

struct connection;
struct session;

/* The present session, or the last one while there is none. */
struct lifetime {
    uint64_t began_at;
    uint64_t transfers; /* reads and writes of blocks that were answered */
    bool was_brief;
    uint16_t tsih;
    uint32_t dial_count;
    bool was_hung_up; /* the target closed a connection without a word */
    bool was_busy;    /* and commands were in flight */
    bool was_spread;  /* and there were other connections */
    bool fell_silent;
};

/* A command that is in flight whenever the session is lost. */
struct suspect {
    uint8_t lun[LUN_SIZE];
    uint8_t cdb[CDB_SIZE];
    uint32_t losses;
    bool brings_silence;
};

/* Sessions in a row that the target soon closed without a word. */
struct rivalry {
    uint32_t hangups;
    int32_t other_logins; /* that it took during the last few */
    bool is_reported;
};

struct losses {
    struct lifetime lifetime;
    uint32_t dial_count;
    uint32_t flaps; /* sessions in a row that soon ended */
    struct rivalry rivalry;
    uint32_t busy_hangups;       /* since the number of connections last changed */
    uint32_t wanted_connections; /* while one is used instead, and else 0 */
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
