/*
 * Sizes the kernel's end of the socket. The default holds a sixth of a 1 MiB write, so the writer
 * and the login would take turns six times for each, and no two writes would overlap.
 */
#include "device/nbd_socket.h"

#include <fcntl.h>
#include <sys/socket.h>

#include "os/files.h"

enum {
    SMALLEST_BUFFER = 256 * KIB, /* about the default */
    LARGEST_BUFFER = 4 * MIB,
    SHARE_OF_RESERVE = 16,
};

/* The driver fills it from the emergency reserve, which the network needs to empty it again. */
uint32_t nbd_socket_buffer_size(uint64_t reserve_kib)
{
    const uint64_t size = MIN(reserve_kib / SHARE_OF_RESERVE, LARGEST_BUFFER / KIB) * KIB;
    return size < SMALLEST_BUFFER ? 0 : (uint32_t)size;
}

static uint64_t reserve_kib(void)
{
    char text[32] = "";
    AUTO_CLOSE const int fd = open("/proc/sys/vm/min_free_kbytes", O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, text, sizeof(text) - 1) > 0 ? strtoull(text, NULL, 10) : 0;
}

void nbd_socket_enlarge(int kernel_end)
{
    const int half = (int)nbd_socket_buffer_size(reserve_kib()) / 2; /* the kernel doubles it */
    if (half > 0)
        setsockopt(kernel_end, SOL_SOCKET, SO_SNDBUFFORCE, &half, sizeof(half));
}
