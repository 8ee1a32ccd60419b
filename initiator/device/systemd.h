/* A place in systemd's shutdown order for a process that a command left in the background. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

/*
 * Moves the process out of the caller's session, into a scope that is stopped after the network
 * file systems are unmounted and the devices detached, and before the network goes. Does nothing
 * without systemd, or when the process has a unit of its own.
 */
enum hf_status systemd_outlast_mounts(pid_t pid, const char *description, struct hf_error *error);
