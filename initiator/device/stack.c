/* Walks the holders of a disk in /sys, and removes them. */
#include "device/stack.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/dm-ioctl.h>

#include "os/files.h"

static void list_holders(const char *device, glob_t *holders)
{
    char pattern[2 * DEVICE_PATH_SIZE];
    snprintf(pattern, sizeof(pattern), "/sys/class/block/%s/holders/*", basename(device));
    glob(pattern, 0, NULL, holders);
}

static bool is_listed(const struct stack *stack, const char *device)
{
    for (size_t i = 0; i < stack->count; i++) {
        if (strcmp(basename(stack->devices[i]), basename(device)) == 0)
            return true;
    }
    return false;
}

// NOLINTNEXTLINE(misc-no-recursion): the kernel allows no cycle of holders
enum hf_status stack_add(struct stack *stack, const char *disk, struct hf_error *error)
{
    if (is_listed(stack, disk))
        return HF_OK;
    CLEANUP(globfree) glob_t partitions = {0};
    CLEANUP(globfree) glob_t holders = {0};
    sysfs_partitions(disk, &partitions);
    list_holders(disk, &holders);
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < partitions.gl_pathc; i++)
        status = stack_add(stack, partitions.gl_pathv[i], error);
    for (size_t i = 0; status == HF_OK && i < holders.gl_pathc; i++)
        status = stack_add(stack, holders.gl_pathv[i], error);
    if (status != HF_OK)
        return status;

    void *devices = reallocarray(stack->devices, stack->count + 1, sizeof(*stack->devices));
    if (!devices)
        return error_no_memory(error);
    stack->devices = devices;
    snprintf(stack->devices[stack->count++], DEVICE_PATH_SIZE, "/dev/%s", basename(disk));
    return HF_OK;
}

void stack_clear(struct stack *stack)
{
    free(stack->devices);
    *stack = (struct stack){0};
}

bool stack_name_holder(const char *disk, char *name, size_t size)
{
    AUTO_STACK struct stack stack = {0};
    stack_add(&stack, disk, NULL);
    for (size_t i = 0; i < stack.count; i++) {
        char mapped[DM_NAME_LEN + 1];
        if (device_is_on(stack.devices[i], disk))
            continue;
        if (sysfs_read(stack.devices[i], "dm/name", mapped, sizeof(mapped)))
            snprintf(name, size, "/dev/mapper/%s", mapped);
        else
            snprintf(name, size, "%s", stack.devices[i]);
        return true;
    }
    return false;
}

void stack_remove(const char *device)
{
    struct dm_ioctl request = {.version = {DM_VERSION_MAJOR}, .data_size = sizeof(request)};
    if (!sysfs_read(device, "dm/name", request.name, sizeof(request.name))) {
        sysfs_write(device, "md/array_state", "clear");
        return;
    }
    AUTO_CLOSE int control = open("/dev/" DM_DIR "/" DM_CONTROL_NODE, O_RDWR | O_CLOEXEC);
    if (control >= 0)
        ioctl(control, DM_DEV_REMOVE, &request);
}
