/* Waits for udev to handle a disk and its partitions. */
#include "device/udev.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>

#include <libudev.h>
#include <systemd/sd-id128.h>

#include "device/sysfs.h"
#include "os/files.h"

enum {
    POLL_MS = 100
};

static void unref_monitor(struct udev_monitor **monitor)
{
    udev_monitor_unref(*monitor);
}

/* Asks the kernel for an event that can be told from all others. Returns how many will come. */
static size_t trigger_events(const char *device, bool as_new, const char *uuid)
{
    char request[64];
    snprintf(request, sizeof(request), "%s %s", as_new ? "add" : "change", uuid);
    size_t count = sysfs_write(device, "uevent", request);

    snprintf(request, sizeof(request), "change %s", uuid);
    CLEANUP(globfree) glob_t partitions = {0};
    sysfs_partitions(device, &partitions);
    for (size_t i = 0; i < partitions.gl_pathc; i++)
        count += sysfs_write(partitions.gl_pathv[i], "uevent", request);
    return count;
}

static bool receive_event(struct udev_monitor *monitor, const char *uuid)
{
    struct pollfd readable = {.fd = udev_monitor_get_fd(monitor), .events = POLLIN};
    if (poll(&readable, 1, POLL_MS) <= 0)
        return false;
    struct udev_device *event = udev_monitor_receive_device(monitor);
    const char *mark = event ? udev_device_get_property_value(event, "SYNTH_UUID") : NULL;
    bool is_ours = mark && strcmp(mark, uuid) == 0;
    udev_device_unref(event);
    return is_ours;
}

/* udev handles a device's events in order, so once it is done with ours it is done with all. */
static enum hf_status settle(const char *device, bool as_new, udev_patience_fn *patience,
                             void *user, struct hf_error *error)
{
    sd_id128_t id;
    CLEANUP(unref_monitor)
    struct udev_monitor *monitor = udev_monitor_new_from_netlink(NULL, "udev");
    if (!monitor || udev_monitor_filter_add_match_subsystem_devtype(monitor, "block", NULL) < 0 ||
        udev_monitor_enable_receiving(monitor) < 0 || sd_id128_randomize(&id) < 0)
        return error_from_errno(error, errno, "cannot listen to udev");

    char uuid[SD_ID128_UUID_STRING_MAX];
    snprintf(uuid, sizeof(uuid), SD_ID128_UUID_FORMAT_STR, SD_ID128_FORMAT_VAL(id));
    for (size_t due = trigger_events(device, as_new, uuid); due > 0;
         due -= receive_event(monitor, uuid)) {
        if (!patience(user))
            return error_set(error, HF_ERR_TIMEOUT, "udev has not finished with %s", device);
    }
    return HF_OK;
}

static bool ask_queue(int (*question)(struct udev_queue *queue))
{
    struct udev_queue *queue = udev_queue_new(NULL);
    bool answer = queue && question(queue) > 0;
    udev_queue_unref(queue);
    return answer;
}

enum hf_status udev_wait_for_disk(const char *device, bool as_new, udev_patience_fn *patience,
                                  void *user, struct hf_error *error)
{
    /* The first open reads the partition table. */
    int fd = open(device, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return error_from_errno(error, errno, "cannot open %s (is /dev a devtmpfs?)", device);
    close(fd);
    return ask_queue(udev_queue_get_udev_is_active) ? settle(device, as_new, patience, user, error)
                                                    : HF_OK;
}

bool udev_is_busy(void)
{
    return ask_queue(udev_queue_get_udev_is_active) && !ask_queue(udev_queue_get_queue_is_empty);
}
