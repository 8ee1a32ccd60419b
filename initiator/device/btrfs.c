/* Reads a btrfs superblock, and what the kernel tells of a btrfs's devices. */
#include "device/btrfs.h"

#include <endian.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "os/files.h"

#define MAGIC "_BHRfS_M"

/* Of struct btrfs_super_block. */
enum superblock_offset {
    AT_FSID = 0x20,
    AT_MAGIC = 0x40,
    AT_NUM_DEVICES = 0x88,
    AT_DEVID = 0xc9,
};

static uint64_t get_le64(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof(value));
    return le64toh(value);
}

bool btrfs_parse(const uint8_t superblock[BTRFS_SUPERBLOCK_SIZE], struct btrfs_member *member)
{
    memcpy(member->file_system, superblock + AT_FSID, BTRFS_ID_SIZE);
    member->devid = get_le64(superblock + AT_DEVID);
    member->device_count = get_le64(superblock + AT_NUM_DEVICES);
    return memcmp(superblock + AT_MAGIC, MAGIC, strlen(MAGIC)) == 0;
}

enum hf_status btrfs_read(const char *device, struct btrfs_member *member, struct hf_error *error)
{
    uint8_t superblock[BTRFS_SUPERBLOCK_SIZE] = {0};
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || pread(fd, superblock, sizeof(superblock), BTRFS_SUPERBLOCK_OFFSET) < 0)
        return error_from_errno(error, errno, "cannot read %s", device);
    return btrfs_parse(superblock, member)
               ? HF_OK
               : error_set(error, HF_ERR_USAGE, "%s holds no btrfs", device);
}

void btrfs_mounted_members(const char *device, glob_t *members)
{
    char pattern[PATH_MAX];
    CLEANUP(globfree) glob_t own = {0};
    snprintf(pattern, sizeof(pattern), "/sys/fs/btrfs/*/devices/%s", basename(device));
    if (glob(pattern, 0, NULL, &own) != 0)
        return;
    const char *path = own.gl_pathv[0];
    snprintf(pattern, sizeof(pattern), "%.*s*", (int)(basename(path) - path), path);
    glob(pattern, 0, NULL, members);
}

int btrfs_log_open(void)
{
    AUTO_CLOSE int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return log >= 0 && lseek(log, 0, SEEK_END) >= 0 ? take_fd(&log) : -1;
}

bool btrfs_log_find_missing(int log, char *name, size_t size)
{
    char record[8 * KIB];
    for (ssize_t length; (length = read(log, record, sizeof(record) - 1)) > 0;) {
        record[length] = '\0';
        const char *start = strstr(record, ";BTRFS ") ? strstr(record, "devid ") : NULL;
        const char *end = start ? strstr(start, " is missing") : NULL;
        if (end) {
            snprintf(name, size, "%.*s", (int)(end - start), start);
            return true;
        }
    }
    return false;
}
