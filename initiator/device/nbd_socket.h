/* The socket over which the kernel's NBD driver talks to a login. */
#pragma once

#include <stdint.h>

/* The bytes that the kernel may queue in it, given vm.min_free_kbytes. 0 keeps the default. */
uint32_t nbd_socket_buffer_size(uint64_t reserve_kib);
/* Without the privilege, the socket keeps the default and large writes are slower. */
void nbd_socket_enlarge(int kernel_end);
