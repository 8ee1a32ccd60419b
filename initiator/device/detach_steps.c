/* Flushes, unmounts and disconnects, inside a helper process. */
#include "device/detach_steps.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include "device/io_wait.h"
#include "device/mounts.h"
#include "device/nbd_device.h"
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

/* A busy file system stays mounted, so that its users get errors, not the folder beneath. */
static void unmount_all(const struct mounts *mounts, const char *disk, uint64_t *code)
{
    for (size_t i = mounts->count; i-- > 0;) {
        const struct mounted *mounted = &mounts->items[i];
        /* Another file system may have been mounted over it. */
        if (!device_is_on(mounted->device, disk) ||
            !device_is_on(mounts_at(mounts, mounted->folder)->device, disk))
            continue;
        note_failure(code, sync_folder(mounted->folder));
        unmount_folder(mounted->folder, false, NULL);
    }
}

/* Reaches a file system that no path leads to: one that is covered, or mounted in a container. */
static void sync_node(const char *name)
{
    char device[DEVICE_PATH_SIZE];
    snprintf(device, sizeof(device), "/dev/%s", basename(name));
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_CLOEXEC);
    if (fd >= 0)
        ioctl(fd, BLKFLSBUF, 0);
}

/* Each partition has a page cache of its own. */
static void sync_nodes(const char *disk)
{
    CLEANUP(globfree) glob_t partitions = {0};
    sysfs_partitions(disk, &partitions);
    for (size_t i = 0; i < partitions.gl_pathc; i++)
        sync_node(partitions.gl_pathv[i]);
    sync_node(disk);
}

enum hf_status step_write_out(const void *argument, uint64_t *code, struct hf_error *error)
{
    const struct device_work *work = argument;
    AUTO_MOUNTS struct mounts mounts = {0};
    enum hf_status status = mounts_list(&mounts, error);
    for (size_t i = 0; i < work->count; i++) {
        const char *disk = work->devices[i].device;
        AUTO_CLOSE int fd = open(disk, O_RDONLY | O_CLOEXEC);
        unmount_all(&mounts, disk, code);
        sync_nodes(disk);
        flush(fd, code);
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
