/* Flushes, unmounts and disconnects, inside a helper process. */
#include "device/detach_steps.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include "device/io_wait.h"
#include "device/mounts.h"
#include "device/nbd_device.h"
#include "device/stack.h"
#include "os/files.h"

static void note_failure(uint64_t *code, int latest)
{
    if (latest != 0)
        *code = (uint64_t)latest;
}

static void flush(int fd, uint64_t *code)
{
    if (fd >= 0 && fsync(fd) != 0)
        note_failure(code, errno);
}

/*
 * Only the kernel knows of every user, so it is left to disconnect at the last close: ours, or
 * udev's a moment later. No one can come between the check and the act.
 */
static enum hf_status close_last(const struct device_work *work, bool flushes, uint64_t *code,
                                 struct hf_error *error)
{
    const char *device = work->devices->device;
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
    if (fd < 0)
        return error_from_errno(error, errno, "cannot open %s", device);
    if (flushes)
        flush(fd, code);
    return attachment_end_on_close(work->devices, true, error);
}

enum hf_status step_close(const void *work, uint64_t *code, struct hf_error *error)
{
    return close_last(work, false, code, error);
}

enum hf_status step_flush_and_close(const void *work, uint64_t *code, struct hf_error *error)
{
    return close_last(work, true, code, error);
}

enum hf_status step_keep_attached(const void *work, uint64_t *unused, struct hf_error *error)
{
    (void)unused;
    return attachment_end_on_close(((const struct device_work *)work)->devices, false, error);
}

/* The device is held open so that it can be flushed: not every file system does that. */
enum hf_status step_unmount(const void *argument, uint64_t *code, struct hf_error *error)
{
    const struct device_work *work = argument;
    AUTO_CLOSE int fd = open(work->devices->device, O_RDONLY | O_CLOEXEC);
    note_failure(code, sync_folder(work->folder));
    enum hf_status status = unmount_folder(work->folder, false, error);
    if (status == HF_OK)
        flush(fd, code);
    return status;
}

static bool is_on_stack(const struct mounted *mounted, const struct stack *stack)
{
    for (size_t i = 0; i < stack->count; i++) {
        if (mount_has_device(mounted, stack->devices[i]))
            return true;
    }
    return false;
}

/* A busy file system stays mounted, so that its users get errors, not the folder beneath. */
static enum hf_status unmount_all(const struct stack *stack, bool remounts, uint64_t *code,
                                  struct hf_error *error)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    const enum hf_status status = mounts_list(&mounts, error);
    for (size_t i = mounts.count; i-- > 0;) {
        const char *folder = mounts.items[i].folder;
        /* Another file system may have been mounted over it. */
        if (!is_on_stack(&mounts.items[i], stack) ||
            !is_on_stack(mounts_at(&mounts, folder), stack))
            continue;
        note_failure(code, sync_folder(folder));
        if (unmount_folder(folder, false, NULL) != HF_OK && remounts)
            remount_read_only(folder);
    }
    return status;
}

/*
 * Each device has a page cache of its own. BLKFLSBUF also reaches a file system that no path leads
 * to: one that is covered, or mounted in a container.
 */
static void sync_node(const char *device, uint64_t *code)
{
    AUTO_CLOSE int fd = sysfs_number(device, "size") != 0 ? open(device, O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0)
        ioctl(fd, BLKFLSBUF, 0);
    flush(fd, code);
}

static enum hf_status write_out(const struct device_work *work, bool remounts, uint64_t *code,
                                struct hf_error *error)
{
    AUTO_STACK struct stack stack = {0};
    for (size_t i = 0; i < work->count; i++) {
        if (attachment_exists(&work->devices[i]) &&
            stack_add(&stack, work->devices[i].device, error) != HF_OK)
            return error->status;
    }
    const enum hf_status status = unmount_all(&stack, remounts, code, error);
    for (size_t i = 0; i < stack.count; i++) {
        sync_node(stack.devices[i], code);
        stack_remove(stack.devices[i]);
    }
    return status;
}

enum hf_status step_write_out(const void *work, uint64_t *code, struct hf_error *error)
{
    return write_out(work, false, code, error);
}

enum hf_status step_make_read_only(const void *work, uint64_t *code, struct hf_error *error)
{
    return write_out(work, true, code, error);
}

enum hf_status step_take_down(const void *argument, uint64_t *code, struct hf_error *error)
{
    const struct device_work *work = argument;
    const enum hf_status status = write_out(work, false, code, error);
    for (size_t i = 0; status == HF_OK && i < work->count; i++) {
        if (!attachment_exists(&work->devices[i]))
            continue;
        const char *device = work->devices[i].device;
        AUTO_CLOSE int fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
        if (fd < 0 && errno == EBUSY)
            return error_set(error, HF_ERR_BUSY, "%s is still in use", device);
    }
    return status;
}

enum hf_status step_disconnect(const void *work, uint64_t *unused, struct hf_error *error)
{
    (void)unused;
    const struct attachment *attachment = ((const struct device_work *)work)->devices;
    enum hf_status status =
        attachment_exists(attachment) ? nbd_device_disconnect(attachment->device, error) : HF_OK;
    return status == HF_ERR_NOT_FOUND ? HF_OK : status;
}
