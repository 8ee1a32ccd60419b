/* Reads and writes a block device's attributes in /sys. */
#include "device/sysfs.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "os/files.h"

static int open_attribute(const char *device, const char *attribute, int flags)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "/sys/class/block/%s/%s", basename(device), attribute);
    return open(path, flags | O_CLOEXEC);
}

bool sysfs_read(const char *device, const char *attribute, char *text, size_t size)
{
    AUTO_CLOSE int fd = open_attribute(device, attribute, O_RDONLY);
    ssize_t length = fd < 0 ? -1 : TEMP_FAILURE_RETRY(read(fd, text, size));
    if (length <= 0 || text[length - 1] != '\n')
        return false;
    text[length - 1] = '\0';
    return true;
}

uint64_t sysfs_number(const char *device, const char *attribute)
{
    char text[32];
    return sysfs_read(device, attribute, text, sizeof(text)) ? strtoull(text, NULL, 10) : 0;
}

bool sysfs_write(const char *device, const char *attribute, const char *text)
{
    AUTO_CLOSE int fd = open_attribute(device, attribute, O_WRONLY);
    return fd >= 0 && write(fd, text, strlen(text)) > 0;
}

void sysfs_partitions(const char *disk, glob_t *partitions)
{
    char pattern[2 * DEVICE_PATH_SIZE];
    snprintf(pattern, sizeof(pattern), "/sys/class/block/%sp*", basename(disk));
    glob(pattern, 0, NULL, partitions);
}

bool sysfs_device_path(dev_t number, char device[DEVICE_PATH_SIZE])
{
    char link[64];
    char target[PATH_MAX];
    snprintf(link, sizeof(link), "/sys/dev/block/%u:%u", major(number), minor(number));
    ssize_t length = readlink(link, target, sizeof(target) - 1);
    if (length < 0)
        return false;
    target[length] = '\0';
    return snprintf(device, DEVICE_PATH_SIZE, "/dev/%s", basename(target)) < DEVICE_PATH_SIZE;
}

bool device_is_on(const char *device, const char *disk)
{
    size_t length = strlen(disk);
    return strncmp(device, disk, length) == 0 && (device[length] == '\0' || device[length] == 'p');
}

bool device_has_requests(const char *device)
{
    char counts[64];
    return sysfs_read(device, "inflight", counts, sizeof(counts)) && strpbrk(counts, "123456789");
}

uint64_t device_completions(const char *device)
{
    /* The columns of "stat" that count reads, writes, discards and flushes. */
    const uint32_t counted = 1 << 0 | 1 << 4 | 1 << 11 | 1 << 15;
    char text[512];
    if (!sysfs_read(device, "stat", text, sizeof(text)))
        return 0;
    uint64_t sum = 0;
    char *next = text;
    for (uint32_t columns = counted; columns != 0; columns >>= 1)
        sum += strtoull(next, &next, 10) * (columns & 1);
    return sum;
}
