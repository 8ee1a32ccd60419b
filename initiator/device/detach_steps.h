/*
 * The steps of a detach that may sleep on a device. Each takes a `struct device_work`, and leaves
 * in its value the errno of a flush that failed.
 */
#pragma once

#include "os/helper_process.h"

/* Has the device detached at its last close. HF_ERR_BUSY when it is mounted or otherwise claimed.
 */
helper_fn step_close, step_flush_and_close;
/* Takes that back. HF_ERR_NOT_FOUND when it is too late. */
helper_fn step_keep_attached;
/* Unmounts the work's folder. */
helper_fn step_unmount;
/* Writes out the devices and all that is built on them, and takes down what is not busy. */
helper_fn step_write_out;
/* The same, but HF_ERR_BUSY when something still claims a device. */
helper_fn step_take_down;
/* Writes out too, and makes a busy file system read-only, so that it is clean on the disk. */
helper_fn step_make_read_only;
/* Fails the I/O of a kernel device, whose socket must have ended. */
helper_fn step_disconnect;
