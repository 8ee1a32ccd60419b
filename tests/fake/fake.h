/* An array behind fake sessions. Portal N is 127.0.0.1 with port N + 1; nothing is opened. */
#pragma once

#include "net/link.h"
#include "scsi/alua.h"
#include "scsi/cdb.h"
#include "scsi/disk.h"
#include "scsi/inquiry.h"
#include "scsi/sense.h"

#define FAKE_TARGET "iqn.2026-01.test:array"

enum {
    FAKE_PORTALS = 20,
    FAKE_DISKS = 600,
    FAKE_SIZE = 2 * MIB, /* of the data; a larger disk repeats it */
    FAKE_LOG_SIZE = 1 << 16,
    FAKE_RULES = 8,
    FOREVER = -1,
};

struct fake_disk {
    uint8_t address[LUN_SIZE];
    bool absent;
    uint8_t device_type;
    uint64_t id, second_id; /* 0 for none */
    const char *serial;     /* NULL for none */
    uint64_t blocks;
    uint32_t block_size;
    struct block_limits limits;
    struct provisioning provisioning;
    bool thin, holes_are_zero;
    struct disk_mode mode;
    uint8_t *data;

    bool stopped;            /* until START UNIT */
    uint32_t unstated_limit; /* in blocks, for any command */
    bool shirks_write_same;  /* it writes only `shirked_to` blocks, and answers GOOD */
    uint32_t shirked_to;
};

enum reach {
    REACHABLE,
    REFUSES,
    SILENT,
};

struct fake_portal {
    enum reach reach;
    enum hf_status refusal; /* HF_ERR_UNREACHABLE when 0 */
    int32_t group;
    unsigned gateway; /* a login ends only the sessions of its own */
    enum access_state access;
    struct fake_disk *instead; /* answers here in place of every disk */
    bool paused;               /* tasks pile up, unanswered */
    uint32_t logins, logouts;
};

/* Answers so many commands with this opcode, in place of the disk. */
struct fake_rule {
    uint8_t opcode;
    uint8_t page; /* for INQUIRY; 0 for any */
    int times;
    enum task_outcome outcome;
    uint8_t status; /* CHECK CONDITION when there is a key */
    uint8_t key;
    uint16_t code;
    bool deferred;
    const void *data; /* with GOOD, what is returned */
    uint32_t length;
    uint32_t portals; /* a bit for each where it applies; 0 for all */
};

struct fake_command {
    unsigned portal;
    uint8_t cdb[CDB_SIZE];
    uint64_t lba;
    uint32_t blocks;
};

/* What the array does with a login while it has a session with another ISID. */
enum second_session {
    SECOND_IS_WELCOME,
    SECOND_IS_REFUSED,
    SECOND_EVICTS,
};

struct fake_array {
    uint64_t now;
    struct fake_portal portals[FAKE_PORTALS];
    struct fake_disk disks[FAKE_DISKS];
    size_t disk_count;
    bool has_alua;      /* implicit */
    bool explicit_alua; /* which puts the other ports on standby */
    uint32_t time2wait;
    bool ignores_logout;
    bool allows_duplicate_isid;
    enum second_session second_session;
    bool sends_no_r2t; /* so the writes that a session takes with it have sent no data */
    /* The writes of a failed session are inside the storage: a login only waits for them. */
    bool storage_is_slow;

    struct fake_rule rules[FAKE_RULES];
    size_t rule_count;
    struct fake_command log[FAKE_LOG_SIZE];
    size_t logged;

    enum hf_status management_result;
    bool management_paused;
    uint32_t managements[TMF_TASK_REASSIGN];

    const char *send_targets; /* with '\n' for each NUL; NULL refuses discovery */
    uint32_t segment_length;
    uint64_t lingered;     /* the longest sleep that the loop has asked for */
    long allocations_left; /* before the one that fails; negative for none */
};

extern struct fake_array fake;

void fake_reset(void);
void fake_release(void);
/* Lets every session do what it can. False when none had anything to do. */
bool fake_step(void);
struct fake_disk *fake_add_disk(uint16_t address);
void fake_answer(struct fake_rule rule);
void fake_execute(unsigned portal, struct task *task);

/* Fails the portal's sessions. Their writes stay in the network until they land or are ended. */
void fake_cut(unsigned portal);
/* As fake_cut(), and refuses further logins. */
void fake_kill(unsigned portal);
/* Returns how many of those writes were still able to. */
unsigned fake_land_stale_writes(void);
void fake_lose_connections(unsigned portal);
void fake_async_sense(unsigned portal, uint16_t address, uint16_t code);
/* Of the last session to go through the portal; NULL without one. */
const struct session_config *fake_config(unsigned portal);
size_t fake_waiting_tasks(unsigned portal);

/* For the fake's own memory, which never runs out. The name is the linker's. */
void *__real_calloc(size_t count, size_t size); // NOLINT
