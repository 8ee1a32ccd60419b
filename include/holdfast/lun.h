/* A logical unit: block I/O for disks, and raw SCSI commands for any type of device. */
#ifndef HOLDFAST_LUN_H
#define HOLDFAST_LUN_H

#include <sys/uio.h>

#include <holdfast/scsi.h>
#include <holdfast/target.h>

#ifdef __cplusplus
extern "C" {
#endif

enum hf_lun_state {
    HF_LUN_READY,
    HF_LUN_HOLDING, /* no usable path: I/O waits */
    HF_LUN_FENCED,
    HF_LUN_STOPPED, /* another disk answers at this number */
    HF_LUN_REMOVED,
};

struct hf_lun_info {
    uint64_t number;
    enum hf_lun_state state;
    uint8_t device_type;   /* the SCSI peripheral device type */
    const char *type_name; /* "disk", "tape" and so on */
    /* Safe to print; empty when the device gave none. */
    const char *vendor, *model, *revision, *serial, *wwid;

    bool is_disk; /* block I/O works, also on a CD, and the fields below are set */
    bool read_only;
    bool can_discard;
    bool rotational;
    uint64_t size; /* in bytes */
    uint32_t block_size;
    uint32_t physical_block_size;

    uint32_t in_flight, held; /* both are 0 only when no write can still land unguarded */
    uint64_t reads, writes, flushes, discards, errors;
    uint64_t bytes_read, bytes_written;
    uint64_t read_time_us, write_time_us; /* sums of latencies */

    /* Why a disk takes no I/O although a path is up, as "cause; what to try". Otherwise empty. */
    const char *problem;

    /* Old writes that could still land. This process repairs or reports them if they do. */
    uint32_t guarded;
    uint32_t max_compare_write; /* in bytes; 0 without COMPARE AND WRITE */
    bool zeroing_frees_space;   /* unless HF_IO_NO_HOLE is given */
};

/*
 * Logs in, in a context of its own, and finds the URL's LUN; or the target's only disk, if the URL
 * names none. `*lun` is NULL after a failure.
 */
enum hf_status hf_open(const char *url, const char *initiator_name, struct hf_lun **lun,
                       struct hf_error *error);
/* The same with any options, in the program's context. */
enum hf_status hf_open_with(struct hf_context *context, const struct hf_options *options,
                            struct hf_lun **lun, struct hf_error *error);
/* Flushes and logs out, and frees all that either of those made, even if that fails. */
enum hf_status hf_close(struct hf_lun *lun, struct hf_error *error);
struct hf_target *hf_lun_target(const struct hf_lun *lun);
struct hf_context *hf_lun_context(const struct hf_lun *lun);

/* The result lasts as long as the LUN's handle, and is brought up to date by each call. */
const struct hf_lun_info *hf_lun_info(struct hf_lun *lun);
/* The LUN's state through one path: "optimised", "standby", "other disk" and so on. */
const char *hf_lun_path_state(const struct hf_lun *lun, size_t path);
/*
 * Before the login: only a disk of this WWID and block size may answer at this number. For a
 * program that takes over I/O from an earlier process, with its ISIDs: writes wait until that
 * process's sessions are proven over on every path, or for the "proof-wait" option.
 */
enum hf_status hf_target_expect_disk(struct hf_target *target, uint64_t number, const char *wwid,
                                     uint32_t block_size);
/* The same without the wait, where that process ended with `in_flight`, `held` and `guarded` 0. */
enum hf_status hf_target_expect_idle_disk(struct hf_target *target, uint64_t number,
                                          const char *wwid, uint32_t block_size);
/* Before the login: a disk at this number that does not have this WWID stops the LUN. */
enum hf_status hf_target_require_wwid(struct hf_target *target, uint64_t number, const char *wwid);

/*
 * With several paths, Holdfast notes which of them have a disk's latest writes. A program that
 * stores each LUN's last notes, and restores them before its next login, keeps that login off a
 * server that only looks like the right one. They are one line of printable text. Once the login
 * is complete, they should be on disk when the function returns. It may not call the library.
 */
typedef void hf_notes_fn(void *user, uint64_t number, const char *notes);
void hf_target_on_notes(struct hf_target *target, hf_notes_fn *changed, void *user);
enum hf_status hf_target_restore_notes(struct hf_target *target, uint64_t number,
                                       const char *notes);

enum hf_io_flags {
    HF_IO_FUA = 1 << 0,     /* complete only when durable */
    HF_IO_NO_HOLE = 1 << 1, /* zeroing must leave the range allocated */
};

/*
 * Offsets and lengths are in bytes and need no alignment. I/O is held through an outage and sent
 * again as needed, so an error is final.
 */
enum hf_status hf_read_async(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                             hf_done_fn *done, void *user);
enum hf_status hf_read(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                       struct hf_error *error);
enum hf_status hf_write_async(struct hf_lun *lun, const void *buffer, size_t length,
                              uint64_t offset, uint32_t flags, hf_done_fn *done, void *user);
enum hf_status hf_write(struct hf_lun *lun, const void *buffer, size_t length, uint64_t offset,
                        uint32_t flags, struct hf_error *error);
/*
 * Scatter and gather. Nothing is copied when `offset` and each piece are whole blocks. The list of
 * pieces belongs to the library until `done`, as they do.
 */
enum hf_status hf_readv_async(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                              uint64_t offset, hf_done_fn *done, void *user);
enum hf_status hf_readv(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                        uint64_t offset, struct hf_error *error);
enum hf_status hf_writev_async(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                               uint64_t offset, uint32_t flags, hf_done_fn *done, void *user);
enum hf_status hf_writev(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                         uint64_t offset, uint32_t flags, struct hf_error *error);
/*
 * Writes whole blocks, up to `max_compare_write`, if they hold `expected`, in one atomic step; and
 * otherwise fails with HF_ERR_MISCOMPARE. It is never sent twice. When its answer is lost, it
 * succeeds if the blocks read back as `data`, and else fails with HF_ERR_UNREACHABLE: whether it
 * took effect, or still will, is then unknown.
 */
enum hf_status hf_compare_and_write_async(struct hf_lun *lun, const void *expected,
                                          const void *data, size_t length, uint64_t offset,
                                          uint32_t flags, hf_done_fn *done, void *user);
enum hf_status hf_compare_and_write(struct hf_lun *lun, const void *expected, const void *data,
                                    size_t length, uint64_t offset, uint32_t flags,
                                    struct hf_error *error);
/*
 * Makes durable every write that completed before the call. Fails once with HF_ERR_IO when the
 * target is found to have lost such writes in an outage.
 */
enum hf_status hf_flush_async(struct hf_lun *lun, hf_done_fn *done, void *user);
enum hf_status hf_flush(struct hf_lun *lun, struct hf_error *error);
/* A hint: afterwards the range may read as anything. */
enum hf_status hf_discard_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                uint32_t flags, hf_done_fn *done, void *user);
enum hf_status hf_discard(struct hf_lun *lun, uint64_t length, uint64_t offset, uint32_t flags,
                          struct hf_error *error);
enum hf_status hf_write_zeroes_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                     uint32_t flags, hf_done_fn *done, void *user);
enum hf_status hf_write_zeroes(struct hf_lun *lun, uint64_t length, uint64_t offset, uint32_t flags,
                               struct hf_error *error);

enum hf_extent_flags {
    HF_EXTENT_HOLE = 1 << 0,
    HF_EXTENT_ZERO = 1 << 1,
};

struct hf_extent {
    uint64_t length;
    uint32_t flags;
};

/*
 * Describes a first part of the range, in at least one extent. `*count` is the room in `extents`
 * before, and their number after.
 */
enum hf_status hf_extents_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                void *user);
enum hf_status hf_extents(struct hf_lun *lun, uint64_t length, uint64_t offset,
                          struct hf_extent *extents, size_t *count, struct hf_error *error);

enum hf_direction {
    HF_DATA_NONE,
    HF_DATA_IN,
    HF_DATA_OUT,
};

struct hf_scsi_command {
    size_t size; /* sizeof(struct hf_scsi_command) */
    uint8_t cdb[16];
    enum hf_direction direction;
    void *data;
    uint32_t length;
    uint32_t timeout_ms; /* for the whole call; 0 leaves it to "hold" and "command-timeout" */

    /* Results. */
    uint8_t status; /* enum hf_scsi_status */
    uint32_t transferred;
    uint32_t sense_length;
    uint8_t sense[252]; /* for hf_sense_decode() */
    uint32_t overflow;  /* bytes that the command asked for, beyond `length` */
    bool was_sent;      /* after a failure: it may have taken effect */
};

/*
 * Succeeds when the device answered, whatever its SCSI status. A command that was sent is never
 * sent again: when its answer is lost it fails with HF_ERR_UNREACHABLE.
 */
enum hf_status hf_scsi_async(struct hf_lun *lun, struct hf_scsi_command *command, hf_done_fn *done,
                             void *user);
enum hf_status hf_scsi(struct hf_lun *lun, struct hf_scsi_command *command, struct hf_error *error);

#ifdef __cplusplus
}
#endif
#endif
