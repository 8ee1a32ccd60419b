/*
 * The steps of a detach that may sleep on a device. Each takes a `struct device_work`, and leaves
 * in its value the errno of a flush that failed.
 */
#pragma once

#include "host/errand.h"

/* Has the device detached at its last close. HF_ERR_BUSY when it is mounted or otherwise claimed.
 */
errand_fn errand_close, errand_flush_and_close;
/* Unmounts the work's folder. */
errand_fn errand_unmount;
/* Writes out all the devices, and unmounts what is not busy. */
errand_fn errand_write_out;
/* Fails the I/O of a kernel device, whose socket must have ended. */
errand_fn errand_disconnect;
