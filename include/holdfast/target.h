/* A target: the sessions to it, kept alive through faults, and the LUNs found behind them. */
#ifndef HOLDFAST_TARGET_H
#define HOLDFAST_TARGET_H

#include <stdbool.h>
#include <stddef.h>

#include <holdfast/context.h>
#include <holdfast/options.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Copies the options and checks that they fit together. Nothing is sent yet. */
enum hf_status hf_target_new(struct hf_context *context, const struct hf_options *options,
                             struct hf_target **target, struct hf_error *error);
/*
 * Drops the connections at once, without a logout. What is outstanding completes from within this
 * call, with HF_ERR_CANCELLED. Not for use from a callback.
 */
void hf_target_free(struct hf_target *target);

/* Completes once a path is up and the LUNs are known. Only this first login can fail. */
enum hf_status hf_login_async(struct hf_target *target, hf_done_fn *done, void *user);
enum hf_status hf_login(struct hf_target *target, struct hf_error *error);
/* Finishes outstanding I/O, flushes and logs out, all within the "timeout" option. */
enum hf_status hf_logout_async(struct hf_target *target, hf_done_fn *done, void *user);
enum hf_status hf_logout(struct hf_target *target, struct hf_error *error);
/* Looks for new, removed and grown LUNs; each change is an event. */
enum hf_status hf_rescan_async(struct hf_target *target, hf_done_fn *done, void *user);
enum hf_status hf_rescan(struct hf_target *target, struct hf_error *error);

/* Declares a new MaxRecvDataSegmentLength, from 512 to 2^24 - 1, on every connection. */
enum hf_status hf_target_set_segment_length(struct hf_target *target, uint32_t length);

/* A LUN's handle lasts as long as its target, even when the LUN is removed. */
struct hf_lun *hf_target_lun_at(const struct hf_target *target, size_t index); /* NULL past end */
struct hf_lun *hf_target_find_lun(const struct hf_target *target, uint64_t number);

/* RFC 7143 11.5.1. Holdfast sends ABORT TASK and TASK REASSIGN itself, as recovery needs them. */
enum hf_management {
    HF_ABORT_TASK_SET = 2,
    HF_CLEAR_ACA = 3,
    HF_CLEAR_TASK_SET = 4,
    HF_LUN_RESET = 5,
    HF_TARGET_WARM_RESET = 6,
    HF_TARGET_COLD_RESET = 7,
};

/* `lun` is NULL for the target resets. Block I/O that the function aborts is sent again. */
enum hf_status hf_manage_async(struct hf_target *target, struct hf_lun *lun,
                               enum hf_management function, hf_done_fn *done, void *user);
enum hf_status hf_manage(struct hf_target *target, struct hf_lun *lun, enum hf_management function,
                         struct hf_error *error);

enum hf_path_state {
    HF_PATH_CONNECTING,
    HF_PATH_UP,
    HF_PATH_RECOVERING, /* the session lives, and a connection is being replaced */
    HF_PATH_DOWN,       /* the session is being reinstated */
    HF_PATH_CLOSED,
};

struct hf_path_info {
    const char *portal;
    const char *bind; /* NULL when unbound */
    enum hf_path_state state;
    const char *last_error; /* empty when there was none */
    uint8_t isid[6];
    uint16_t tsih;
    int32_t portal_group;
    const char *authentication; /* "none", "CHAP SHA-256", "mutual CHAP MD5" and so on */
    uint32_t connections;       /* logged in now */
    uint32_t in_flight;
    uint32_t latency_us; /* a moving average */
    const char *target_name;
};

struct hf_key_info {
    const char *name;
    char offered[32];
    /* Empty before the first login. For MaxRecvDataSegmentLength, the target's own declaration. */
    char granted[32];
};

struct hf_counter {
    const char *name; /* stable, in snake_case */
    const char *help;
    uint64_t value;
};

/* A known flaw of a particular target. The "quirk" option turns one on or off by its name. */
struct hf_quirk {
    const char *name;
    const char *product; /* such as "LIO" */
    const char *vendors; /* that it is recognised by in INQUIRY data, with commas between them */
    const char *flaw;
    const char *remedy; /* what Holdfast does */
    bool recognised;    /* this target has given one of those names */
    bool active;
};

/* Each returns NULL past the end. The result is valid until the next call on the target. */
const struct hf_path_info *hf_target_path(struct hf_target *target, size_t path);
const struct hf_key_info *hf_target_key(struct hf_target *target, size_t path, size_t index);
/* Faults and what healed them, summed over the paths. */
const struct hf_counter *hf_target_counter(struct hf_target *target, size_t index);
/* Every flaw that is known, whether or not it is this target's. */
const struct hf_quirk *hf_target_quirk(struct hf_target *target, size_t index);

#ifdef __cplusplus
}
#endif
#endif
