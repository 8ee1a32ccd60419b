/* What is built on a disk: partitions, device-mapper (LVM, LUKS) and md, in any nesting. */
#pragma once

#include "base/error.h"
#include "device/sysfs.h"

/* Starts as {0}. Each device is listed once, after all that are built on it. */
struct stack {
    char (*devices)[DEVICE_PATH_SIZE];
    size_t count;
};

#define AUTO_STACK CLEANUP(stack_clear)

/* Adds the disk and all that is built on it. Reads only /sys. */
enum hf_status stack_add(struct stack *stack, const char *disk, struct hf_error *error);
void stack_clear(struct stack *stack);

/* The path by which people know the first device built on the disk. False when there is none.
 * `size` may be 0. */
bool stack_name_holder(const char *disk, char *name, size_t size);

/*
 * Removes a device-mapper device or stops an md array, unless it is open. Leaves any other device
 * alone. Neither changes what the disks hold. May wait for I/O.
 */
void stack_remove(const char *device);
