/*
 * One LUN as a disk, over a set of paths: the way into block/. It knows nothing of reservation
 * keys, or of the target's other LUNs.
 */
#pragma once

#include <holdfast/lun.h>

#include "block/pool.h"
#include "scsi/inquiry.h"

struct lun;

/* The disk that an earlier process served, and whose writes may still be under way. */
struct expected_disk {
    uint32_t block_size;
    char wwid[WWID_SIZE];
    bool was_idle; /* it left none */
};

/* Its life. */

/* `expected` may be NULL, and must outlast it. Returns NULL when memory runs out. */
struct lun *lun_new(struct lun_pool *pool, const uint8_t address[LUN_SIZE], uint64_t number,
                    const struct expected_disk *expected, void *user);
/* Right after that: what an earlier process knew. Each may be NULL, and must outlast the LUN. */
void lun_recall(struct lun *lun, const char *required_wwid, const char *notes);
/* Does all that is due, and brings its state up to date. Calls the program back. */
void lun_settle(struct lun *lun);
/* The same, later in this turn of the loop. */
void lun_touch(struct lun *lun);
/* Once the pool and the paths are closed: completes every request. */
void lun_close(struct lun *lun);
void lun_free(struct lun *lun);

/* What its owner passes on. */

void lun_path_changed(struct lun *lun, const struct path *path);
void lun_notice_sense(struct lun *lun, const struct path *path, const struct sense *sense);
/* Asks again what answers through the path, and how large it is. */
void lun_reprobe(struct lun *lun, const struct path *path);
/* While it is paused, no new I/O is sent. */
void lun_set_paused(struct lun *lun, bool paused);
/* After a rescan: counts it as removed if the paths say so, without waiting any longer. */
void lun_give_up_if_absent(struct lun *lun);

/* What it tells of itself. */

const struct hf_lun_info *lun_info(struct lun *lun);
const char *lun_path_state(const struct lun *lun, size_t path);
/* False once a logout has begun. */
bool lun_is_open(const struct lun *lun);
/* No probe, admission or first comparison is under way. */
bool lun_is_settled(struct lun *lun);
/* It is a disk of unknown size, which waiting may yet bring. */
bool lun_awaits_size(const struct lun *lun);
bool lun_needs_flush(const struct lun *lun);
bool lun_takes_fua(const struct lun *lun);

/* I/O, as in <holdfast/lun.h>, with the arguments checked. Only a lack of memory refuses it. */

enum range_kind {
    RANGE_READ,
    RANGE_WRITE,
    RANGE_ZERO,
    RANGE_DISCARD,
};

struct range_call {
    enum range_kind kind;
    uint64_t length, offset;
    uint32_t flags;
    uint8_t *buffer;
    const struct iovec *pieces; /* in place of `buffer`; they and `offset` are whole blocks */
};

enum hf_status lun_submit_range(struct lun *lun, const struct range_call *call, hf_done_fn *done,
                                void *user);
/* An `internal` one leaves the report of lost or overwritten data to the program's next flush. */
enum hf_status lun_submit_flush(struct lun *lun, bool internal, hf_done_fn *done, void *user);
enum hf_status lun_submit_extents(struct lun *lun, uint64_t length, uint64_t offset,
                                  struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                  void *user);
/* It is sent no sooner than after `delay`. */
enum hf_status lun_submit_raw(struct lun *lun, struct hf_scsi_command *command, uint64_t delay,
                              hf_done_fn *done, void *user);
