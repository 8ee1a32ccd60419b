/* Lists, makes and undoes mounts through libmount. */
#include "device/mounts.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <libmount.h>

#include "device/btrfs.h"
#include "os/files.h"

static void unref_table(struct libmnt_table **table)
{
    mnt_unref_table(*table);
}

static void free_iterator(struct libmnt_iter **iterator)
{
    mnt_free_iter(*iterator);
}

static void free_context(struct libmnt_context **context)
{
    mnt_free_context(*context);
}

/* The source may be a link's name. Btrfs has a device number of its own, and only the source. */
static void name_device(struct libmnt_fs *entry, char device[DEVICE_PATH_SIZE])
{
    const char *source = mnt_fs_get_srcpath(entry);
    device[0] = '\0';
    if (!source || source[0] != '/' || sysfs_device_path(mnt_fs_get_devno(entry), device))
        return;
    struct stat node;
    if (strncmp(source, "/dev/", strlen("/dev/")) != 0 || stat(source, &node) != 0 ||
        !S_ISBLK(node.st_mode) || !sysfs_device_path(node.st_rdev, device))
        snprintf(device, DEVICE_PATH_SIZE, "%s", source);
}

enum hf_status mounts_list(struct mounts *list, struct hf_error *error)
{
    CLEANUP(unref_table) struct libmnt_table *table = mnt_new_table();
    CLEANUP(free_iterator) struct libmnt_iter *iterator = mnt_new_iter(MNT_ITER_FORWARD);
    if (!table || !iterator)
        return error_no_memory(error);
    int result = mnt_table_parse_file(table, "/proc/self/mountinfo");
    if (result < 0)
        return error_from_errno(error, -result, "cannot read /proc/self/mountinfo");

    list->items = calloc((size_t)mnt_table_get_nents(table) + 1, sizeof(*list->items));
    if (!list->items)
        return error_no_memory(error);
    for (struct libmnt_fs *entry; mnt_table_next_fs(table, iterator, &entry) == 0; list->count++) {
        struct mounted *mounted = &list->items[list->count];
        name_device(entry, mounted->device);
        mounted->is_btrfs = mnt_fs_match_fstype(entry, "btrfs");
        mounted->folder = strdup(mnt_fs_get_target(entry));
        if (!mounted->folder)
            return error_no_memory(error);
    }
    return HF_OK;
}

void mounts_clear(struct mounts *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i].folder);
    free(list->items);
    *list = (struct mounts){0};
}

const struct mounted *mounts_at(const struct mounts *list, const char *folder)
{
    for (size_t i = list->count; i-- > 0;) {
        if (strcmp(list->items[i].folder, folder) == 0)
            return &list->items[i];
    }
    return NULL;
}

static bool any_device(const struct mounted *mounted,
                       bool (*matches)(const char *device, const char *wanted), const char *wanted)
{
    CLEANUP(globfree) glob_t members = {0};
    if (mounted->is_btrfs)
        btrfs_mounted_members(mounted->device, &members);
    for (size_t i = 0; i < members.gl_pathc; i++) {
        if (matches(basename(members.gl_pathv[i]), basename(wanted)))
            return true;
    }
    return matches(mounted->device, wanted);
}

static bool is_same(const char *device, const char *wanted)
{
    return strcmp(device, wanted) == 0;
}

bool mount_has_device(const struct mounted *mounted, const char *device)
{
    return any_device(mounted, is_same, device);
}

bool mount_is_on(const struct mounted *mounted, const char *disk)
{
    return any_device(mounted, device_is_on, disk);
}

const struct mounted *mounts_of(const struct mounts *list, const char *disk)
{
    for (size_t i = 0; i < list->count; i++) {
        if (mount_is_on(&list->items[i], disk))
            return &list->items[i];
    }
    return NULL;
}

/* The system call decides: a failure to update libmount's own table undoes nothing. */
static enum hf_status conclude(struct libmnt_context *context, int result, const char *action,
                               const char *folder, struct hf_error *error)
{
    if (mnt_context_helper_executed(context) && mnt_context_get_helper_status(context) != 0)
        return error_set(error, HF_ERR_SYSTEM, "cannot %s %s: the file system's helper failed",
                         action, folder);
    if (mnt_context_get_status(context) == 1)
        return HF_OK;

    char reason[256] = "";
    mnt_context_get_excode(context, result, reason, sizeof(reason));
    int code = mnt_context_get_syscall_errno(context);
    enum hf_status status = code == EBUSY    ? HF_ERR_BUSY
                            : code == EPERM  ? HF_ERR_PERMISSION
                            : code == EINVAL ? HF_ERR_USAGE
                            : code == ENODEV ? HF_ERR_UNSUPPORTED
                            : code == EIO    ? HF_ERR_IO
                                             : HF_ERR_SYSTEM;
    return error_set(error, status, "cannot %s %s: %s", action, folder, reason);
}

/*
 * _netdev puts the unmount before the end of the network and of the login. helper= makes umount(8)
 * call umount.holdfast, which would not know of a runtime folder that only this command was given.
 */
static const char *our_options(void)
{
    return getenv("HOLDFAST_RUNTIME_DIR") ? "_netdev" : "_netdev,helper=holdfast";
}

/* NULL without memory. */
static struct libmnt_context *prepare_mount(const char *device, const char *folder,
                                            const char *type, const char *options)
{
    struct libmnt_context *context = mnt_new_context();
    if (context && mnt_context_set_source(context, device) == 0 &&
        mnt_context_set_target(context, folder) == 0 &&
        mnt_context_set_fstype(context, type) == 0 &&
        mnt_context_append_options(context, options) == 0 &&
        mnt_context_append_options(context, our_options()) == 0)
        return context;
    mnt_free_context(context);
    return NULL;
}

/*
 * libmount finds our options again by the mount's source, and a btrfs shows whichever of its
 * devices it likes. So they are recorded afterwards, under that one.
 */
static void record_btrfs(const char *folder, const char *options)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    const struct mounted *mounted =
        mounts_list(&mounts, NULL) == HF_OK ? mounts_at(&mounts, folder) : NULL;
    CLEANUP(free_context)
    struct libmnt_context *context =
        mounted ? prepare_mount(mounted->device, folder, "btrfs", options) : NULL;
    if (context && mnt_context_enable_fake(context, true) == 0)
        mnt_context_mount(context);
}

enum hf_status mount_device(const char *device, const char *folder, const char *type,
                            const char *options, struct hf_error *error)
{
    CLEANUP(free_context)
    struct libmnt_context *context = prepare_mount(device, folder, type, options);
    if (!context)
        return error_no_memory(error);
    const bool is_btrfs = strcmp(type, "btrfs") == 0;
    mnt_context_disable_mtab(context, is_btrfs);
    const enum hf_status status =
        conclude(context, mnt_context_mount(context), "mount on", folder, error);
    if (status == HF_OK && is_btrfs)
        record_btrfs(folder, options);
    return status;
}

enum hf_status unmount_folder(const char *folder, bool lazy, struct hf_error *error)
{
    CLEANUP(free_context) struct libmnt_context *context = mnt_new_context();
    if (!context || mnt_context_set_target(context, folder) < 0)
        return error_no_memory(error);
    mnt_context_disable_helpers(context, true);
    mnt_context_disable_canonicalize(context, true);
    mnt_context_enable_lazy(context, lazy);
    return conclude(context, mnt_context_umount(context), "unmount", folder, error);
}

bool remount_read_only(const char *folder)
{
    return mount(NULL, folder, NULL, MS_REMOUNT | MS_RDONLY, NULL) == 0;
}

int sync_folder(const char *folder)
{
    AUTO_CLOSE int fd = open(folder, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    return fd >= 0 && syncfs(fd) != 0 ? errno : 0;
}
