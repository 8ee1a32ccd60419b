/*
 * Puts a switch in front of each allocation and system call that our own code makes.
 * eventfd_write() is left out: it fails only when a 64-bit counter overflows.
 */
#pragma once

#include "base/util.h"

/* The program decides. When it says yes, it has set errno to `code`. */
bool call_fails(const char *name, int code);

extern int last_connected_socket;
