/* Creates and queries loop devices. */
#include "device/loop_device.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include <linux/loop.h>

#include "os/files.h"

enum {
    MAX_TRIES = 64, /* another program may take the free device first */
    LARGEST_BLOCK = 4096,
};

/* Returns 0 or an errno value. */
static int configure_free_device(int control, const struct loop_config *request,
                                 char device[DEVICE_PATH_SIZE])
{
    int index = ioctl(control, LOOP_CTL_GET_FREE);
    if (index < 0)
        return errno;
    snprintf(device, DEVICE_PATH_SIZE, "/dev/loop%d", index);
    AUTO_CLOSE int fd = open(device, O_RDWR | O_CLOEXEC);
    return fd >= 0 && ioctl(fd, LOOP_CONFIGURE, request) == 0 ? 0 : errno;
}

/* libmount's "loop" option can set neither the block size nor direct I/O. */
enum hf_status loop_device_create(const struct loop_device_config *config,
                                  char device[DEVICE_PATH_SIZE], struct hf_error *error)
{
    AUTO_CLOSE int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
    if (control < 0)
        return error_from_errno(error, errno, "cannot use loop devices: /dev/loop-control");
    AUTO_CLOSE int file = open(config->file, (config->read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC);
    if (file < 0)
        return error_from_errno(error, errno, "cannot open %s", config->file);

    const struct loop_config request = {
        .fd = (uint32_t)file,
        .block_size = config->block_size,
        .info = {.lo_offset = config->range.offset,
                 .lo_sizelimit = config->range.length,
                 .lo_flags = LO_FLAGS_DIRECT_IO},
    };
    int code = EBUSY;
    for (int tries = 0; (code == EBUSY || code == ENXIO) && tries < MAX_TRIES; tries++)
        code = configure_free_device(control, &request, device);
    return code == 0 ? HF_OK : error_from_errno(error, code, "cannot set up a loop device");
}

static bool keep_on_close(int fd)
{
    struct loop_info64 info;
    if (ioctl(fd, LOOP_GET_STATUS64, &info) != 0)
        return false;
    info.lo_flags &= ~(uint32_t)LO_FLAGS_AUTOCLEAR;
    return ioctl(fd, LOOP_SET_STATUS64, &info) == 0;
}

/* LOOP_CLR_FD only sets the flag while others have the device open, and works on a dead file. */
enum hf_status loop_device_clear_on_close(const char *device, bool enabled, struct hf_error *error)
{
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_CLOEXEC);
    if (fd >= 0 && (enabled ? ioctl(fd, LOOP_CLR_FD) == 0 : keep_on_close(fd)))
        return HF_OK;
    if (errno == ENXIO)
        return error_set(error, HF_ERR_NOT_FOUND, "%s was detached", device);
    return error_from_errno(error, errno, "cannot detach %s", device);
}

struct byte_range loop_device_range(const char *device)
{
    return (struct byte_range){sysfs_number(device, "loop/offset"),
                               sysfs_number(device, "loop/sizelimit")};
}

bool loop_device_answers(const char *device)
{
    _Alignas(LARGEST_BLOCK) uint8_t block[LARGEST_BLOCK];
    AUTO_CLOSE int fd = open(device, O_RDONLY | O_DIRECT | O_CLOEXEC);
    return fd >= 0 && read(fd, block, sizeof(block)) > 0;
}
