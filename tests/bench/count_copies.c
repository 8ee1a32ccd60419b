/*
 * Preloaded into a login, this counts the bytes that it copies: in memory, and to or from a socket.
 * The sum is the 64-bit number in the file $COPIED_BYTES.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

static uint64_t until_mapped;
static uint64_t *copied = &until_mapped;

__attribute__((constructor)) static void map_counter(void)
{
    const char *path = getenv("COPIED_BYTES");
    const int fd = path ? open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : -1;
    if (fd < 0 || ftruncate(fd, sizeof(*copied)) < 0)
        abort();
    copied = mmap(NULL, sizeof(*copied), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (copied == MAP_FAILED)
        abort();
    close(fd);
}

static ssize_t counted(ssize_t length)
{
    if (length > 0)
        *copied += (uint64_t)length;
    return length;
}

#define REAL(name)                                                                                 \
    ({                                                                                             \
        static typeof(name) *real;                                                                 \
        real ?: (real = (typeof(name) *)dlsym(RTLD_NEXT, #name));                                  \
    })

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
void *memcpy(void *to, const void *from, size_t length)
{
    *copied += length;
    return REAL(memcpy)(to, from, length);
}

void *memmove(void *to, const void *from, size_t length)
{
    *copied += length;
    return REAL(memmove)(to, from, length);
}

ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    return counted(REAL(recvmsg)(fd, message, flags));
}

ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    return counted(REAL(sendmsg)(fd, message, flags));
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
