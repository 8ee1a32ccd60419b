/* One LUN on a fake device, behind block/admission.h, for the real reservation jobs. */
#pragma once

#include "net/call.h"
#include "reservation/fake_device.h"
#include "reservation/reservation.h"
#include "unit/unit.h"

#define OWN_KEY   UINT64_C(0xa1)
#define RIVAL_KEY UINT64_C(0xb2)
#define SHARED    HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY

enum fate {
    FATE_ANSWERED,
    FATE_HANDLED,     /* the hook has set the task's results */
    FATE_LOST_BEFORE, /* the session fails, and the device never saw the command */
    FATE_LOST_AFTER,  /* the session fails after the device ran it */
};

enum nexus_state {
    NEXUS_DOWN,
    NEXUS_UNCHECKED,
    NEXUS_PARKED,
    NEXUS_READY,
};

enum admission {
    ADMISSION_NEEDED,
    ADMISSION_GRANTED,
    ADMISSION_REFUSED,
};

struct nexus {
    struct path path;
    enum nexus_state state;
    enum admission admission;
    bool asking, asking_stale, failing;
};

struct lun {
    struct hf_lun_info info;
    bool fenced;
    struct deferred settle;
    uint32_t path_count;
    struct nexus nexuses[];
};

struct fake {
    struct hf_context *context;
    struct hf_options options;
    struct lun *lun;
    struct reservation *pr;
    struct fake_device device;
    /* Sees each command before the device does. `number` counts from the last fake_count(). */
    enum fate (*hook)(struct task *task, uint32_t number);
    struct fake_device *behind[MAX_PATHS]; /* for a path that leads to another device */
    bool stores_slowly; /* storing lasts until the test calls reservation_set_storing() */
    bool stays_down;    /* a session that fails does not come back by itself */

    uint32_t commands;
    uint32_t sent[HF_PR_REGISTER_MOVE + 1]; /* PERSISTENT RESERVE OUT, by action */
    struct hf_pr_standing stored;           /* as of the last event */
    struct hf_pr_history stored_history;
    uint32_t holder_logins;
    uint32_t alarms, warnings;
    char last_message[1024];
    struct hf_error error; /* of the last request */
};

extern struct fake fake;

void fake_start(enum flavour flavour, uint32_t paths);
/* A new process, with the stored registration. */
void fake_restart(void);
void fake_stop(void);
/* Zeroes the counts of commands. */
void fake_count(void);
/* Runs until there is nothing left to do. */
void fake_run(void);

void fake_path_down(uint32_t path);
/* Begins a new session, whether or not the path was down, and runs. */
void fake_path_up(uint32_t path);
/* The paths that were refused ask again, as they do every second. */
void fake_ask_again(void);
/* As after a unit attention. */
void fake_look(void);
/* True when block/ would send a write on the path, and the device would take it. */
bool fake_can_write(uint32_t path);

/* A REGISTER of the path's last session reaches the device after all. */
void fake_late_register_arrives(uint32_t path);

/* As on SPDK. */
void fake_next_session_inherits(uint32_t path, struct registration *registration);

bool is_out(const struct task *task, enum hf_pr_action action);

enum hf_status own_query(enum hf_pr_query query, struct hf_pr_report **report);
enum hf_status own_request(struct hf_pr_request request);
enum hf_status own_test(uint32_t tests);
#define OWN(...) own_request((struct hf_pr_request){__VA_ARGS__})
/* Another node. */
void rival_registers(void);
void rival_reserves(enum hf_pr_type type);
void rival_preempts(void);
/* Both nodes register, and one of them reserves with type 5. */
void fake_cluster(bool own_holds);

#define assert_says(text, part) ck_assert_msg(strstr(text, part), "'%s' lacks '%s'", text, part)
#define assert_state(expected)  ck_assert_int_eq(fake.pr->registration.state, expected)
/* The test's _i is an enum flavour. */
#define ON_BOTH_DEVICES(tests, test) tcase_add_loop_test(tests, test, LIKE_LIO, LIKE_TGT + 1)
