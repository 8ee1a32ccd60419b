/* The array's sessions and tasks. It grants one connection to a session, and recovery level 0. */
#pragma once

#include "array/array.h"
#include "engine/story.h"

enum {
    MAX_ATTENTIONS = 4,
    MAX_DATA = 64 * KIB,
};

/* The sense key, ASC and ASCQ; or, for an answer without sense, STATUS_ONLY and the status. */
enum answer {
    GOOD = 0,
    STATUS_ONLY = 0x1000000,
    BUSY = STATUS_ONLY | 0x08,
    CONFLICT = STATUS_ONLY | 0x18,
    TASK_ABORTED = STATUS_ONLY | 0x40,
    NO_ANSWER = STATUS_ONLY | 0xff,
    IN_TRANSITION = 0x02040a,
    ON_STANDBY = 0x02040b,
    PORT_UNAVAILABLE = 0x02040c,
    NO_STORAGE = 0x020800,
    INVALID_OPCODE = 0x052000,
    OUT_OF_RANGE = 0x052100,
    INVALID_FIELD = 0x052400,
    NO_SUCH_LUN = 0x052500,
    INVALID_PARAMETER = 0x052600,
    INVALID_RELEASE = 0x052604,
    NOT_MY_LUN = 0x059401,
    WAS_POWERED_ON = 0x062900,
    WAS_RESET = 0x062903,
    RESERVATIONS_PREEMPTED = 0x062a03,
    RESERVATIONS_RELEASED = 0x062a04,
    REGISTRATIONS_PREEMPTED = 0x062a05,
    ACCESS_CHANGED = 0x062a06,
    COMMANDS_CLEARED = 0x062f00,
    INTERNAL_FAILURE = 0x0b4400,
    MISCOMPARE = 0x0e1d00,
};

enum scsi_opcode {
    TEST_UNIT_READY = 0x00,
    INQUIRY = 0x12,
    MODE_SENSE_6 = 0x1a,
    READ_CAPACITY_10 = 0x25,
    READ_10 = 0x28,
    WRITE_10 = 0x2a,
    SYNCHRONIZE_CACHE_10 = 0x35,
    WRITE_SAME_10 = 0x41,
    UNMAP = 0x42,
    RESERVE_IN = 0x5e,
    RESERVE_OUT = 0x5f,
    READ_16 = 0x88,
    COMPARE_AND_WRITE = 0x89,
    WRITE_16 = 0x8a,
    SYNCHRONIZE_CACHE_16 = 0x91,
    WRITE_SAME_16 = 0x93,
    SERVICE_ACTION_IN = 0x9e,
    REPORT_LUNS = 0xa0,
    MAINTENANCE_IN = 0xa3,
    MAINTENANCE_OUT = 0xa4,
};

enum session_state {
    SESSION_LOGGING_IN,
    SESSION_OPEN,
    SESSION_ENDED,
};

struct session {
    struct list link;
    struct wire *wire;
    const struct portal_plan *portal;
    enum session_state state;
    bool is_discovery, is_identified;
    uint8_t isid[ISID_SIZE];
    uint16_t tsih;
    uint64_t heard_at;
    uint32_t stat_sn, exp_cmd_sn;
    bool immediate_data, initial_r2t;
    uint32_t segment_length;        /* the initiator's */
    const struct packet *postponed; /* a login or logout that waits for tasks to end */
    enum answer attentions[MAX_LUNS][MAX_ATTENTIONS]; /* GOOD marks the end */
};

enum task_state {
    TASK_RECEIVING,
    TASK_READY,
    TASK_STORING,
    TASK_IGNORED,
    TASK_FINISHING, /* it is answered once the tasks that it aborted have ended */
};

/* A SCSI command, or a task management function. */
struct task {
    struct list link;
    struct session *session;
    const struct packet *packet;
    const uint8_t *cdb;
    struct disk *disk; /* NULL for a LUN that there is not */
    enum task_state state;
    bool is_aborted;   /* it gets no answer */
    bool is_cut_short; /* it is answered TASK ABORTED, once the storage is done with it */
    bool is_preempted;
    uint32_t length, received;
    uint8_t *data;
    uint32_t answer_length;
    struct place place;
    uint64_t storage_time;
    uint64_t accepted; /* the tick at which it entered the storage */
    uint64_t holder;   /* the key that held the reservation then, or 0 */
    struct event stored;
};

#define EACH_SESSION(item) LIST_EACH(item, &array.sessions, struct session, link)
#define EACH_TASK(item)    LIST_EACH(item, &array.tasks, struct task, link)

/* sessions.c */
/* Sends a PDU that answers `request`, and returns it for its other fields to be filled in. */
uint8_t *session_answer(struct session *session, enum opcode opcode, const uint8_t *request,
                        const void *data, uint32_t length);
void session_end(struct session *session);
/* Ends the sessions that this one reinstates. */
void session_replace_others(const struct session *session);
/* True while a session that this one has replaced has a task in the storage. */
bool session_inherits_tasks(const struct session *session);
void session_alert(struct session *session, uint32_t lun, enum answer attention);
void sessions_resume(void);

/* login.c */
void login_receive(struct session *session, const struct packet *packet);
void text_receive(struct session *session, const struct packet *packet);

/* tasks.c */
void command_receive(struct session *session, const struct packet *packet);
void data_receive(struct session *session, const struct packet *packet);
void management_receive(struct session *session, const struct packet *packet);
/* `by` is the session that asked for it, or NULL. */
void task_abort(struct task *task, const struct session *by);
void task_forget(struct task *task);
/* Goes on with all that has waited for other tasks to end. */
void tasks_resume(void);

/* commands.c */
/* Carries the command out, or else sets task->state to what it has to wait for. */
enum answer command_start(struct task *task);
enum answer command_store(struct task *task);
bool command_writes(const struct task *task);
bool command_flushes(const struct task *task);
/* Room for the data of an answer, zeroed. No more is sent than was asked for. */
uint8_t *task_reply(struct task *task, uint32_t length);

/* descriptions.c */
enum answer describe_device(struct task *task);
enum answer describe_luns(struct task *task);
enum answer describe_capacity(struct task *task);
enum answer describe_cache(struct task *task);
enum answer describe_port_groups(struct task *task);

/* reservations.c and reservation_reports.c */
bool reservation_forbids(const struct task *task);
enum answer reservation_change(struct task *task);
enum answer reservation_report(struct task *task);
void reservations_greet(const struct session *session);
