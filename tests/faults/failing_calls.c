#include "faults/failing_calls.h"

#include <dirent.h>
#include <errno.h>
#include <netdb.h>
#include <openssl/evp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>

int last_connected_socket = -1;

/* The sanitizers' runtime is linked in, and makes some of these calls before checked code can run.
 */
static bool has_started;

__attribute__((constructor)) static void start(void)
{
    has_started = true;
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
#define WRAP(type, name, failure, code, parameters, arguments)                                     \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return has_started && call_fails(#name, code) ? (failure) : __real_##name arguments;       \
    }

/* clang-format off */
WRAP(void *, malloc, NULL, ENOMEM, (size_t a), (a))
WRAP(void *, calloc, NULL, ENOMEM, (size_t a, size_t b), (a, b))
WRAP(void *, realloc, NULL, ENOMEM, (void *a, size_t b), (a, b))
WRAP(void *, reallocarray, NULL, ENOMEM, (void *a, size_t b, size_t c), (a, b, c))
WRAP(int, socket, -1, EMFILE, (int a, int b, int c), (a, b, c))
WRAP(int, bind, -1, EADDRINUSE, (int a, const struct sockaddr *b, socklen_t c), (a, b, c))
WRAP(int, connect, -1, ENETUNREACH, (int a, const struct sockaddr *b, socklen_t c),
     (last_connected_socket = a, b, c))
WRAP(int, setsockopt, -1, ENOBUFS, (int a, int b, int c, const void *d, socklen_t e),
     (a, b, c, d, e))
WRAP(int, getsockopt, -1, ENOBUFS, (int a, int b, int c, void *d, socklen_t *e), (a, b, c, d, e))
WRAP(ssize_t, recvmsg, -1, ENOMEM, (int a, struct msghdr *b, int c), (a, b, c))
WRAP(ssize_t, sendmsg, -1, ENOBUFS, (int a, const struct msghdr *b, int c), (a, b, c))
WRAP(ssize_t, read, -1, EINTR, (int a, void *b, size_t c), (a, b, c))
WRAP(int, epoll_create1, -1, EMFILE, (int a), (a))
WRAP(int, epoll_ctl, -1, ENOMEM, (int a, int b, int c, struct epoll_event *d), (a, b, c, d))
WRAP(int, epoll_wait, -1, EINTR, (int a, struct epoll_event *b, int c, int d), (a, b, c, d))
WRAP(int, eventfd, -1, EMFILE, (unsigned a, int b), (a, b))
WRAP(int, timerfd_create, -1, EMFILE, (int a, int b), (a, b))
WRAP(int, timerfd_settime, -1, EINVAL,
     (int a, int b, const struct itimerspec *c, struct itimerspec *d), (a, b, c, d))
WRAP(int, pthread_create, EAGAIN, EAGAIN,
     (pthread_t *a, const pthread_attr_t *b, void *(*c)(void *), void *d), (a, b, c, d))
WRAP(int, getaddrinfo, EAI_MEMORY, ENOMEM,
     (const char *a, const char *b, const struct addrinfo *c, struct addrinfo **d), (a, b, c, d))
WRAP(int, RAND_bytes, 0, 0, (unsigned char *a, int b), (a, b))
WRAP(EVP_MD_CTX *, EVP_MD_CTX_new, NULL, ENOMEM, (void), ())
WRAP(EVP_MD *, EVP_MD_fetch, NULL, ENOMEM, (OSSL_LIB_CTX *a, const char *b, const char *c),
     (a, b, c))
WRAP(char *, strdup, NULL, ENOMEM, (const char *a), (a))
WRAP(char *, strndup, NULL, ENOMEM, (const char *a, size_t b), (a, b))
WRAP(char *, realpath, NULL, ENOMEM, (const char *a, char *b), (a, b))
WRAP(void *, mmap, MAP_FAILED, ENOMEM, (void *a, size_t b, int c, int d, int e, off_t f),
     (a, b, c, d, e, f))
WRAP(int, open, -1, EMFILE, (const char *a, int b, mode_t c), (a, b, c))
WRAP(int, mkostemps, -1, ENOSPC, (char *a, int b, int c), (a, b, c))
WRAP(int, mkdir, -1, ENOSPC, (const char *a, mode_t b), (a, b))
WRAP(DIR *, opendir, NULL, EMFILE, (const char *a), (a))
WRAP(int, stat, -1, ENOMEM, (const char *a, struct stat *b), (a, b))
WRAP(int, lstat, -1, ENOMEM, (const char *a, struct stat *b), (a, b))
WRAP(int, fstat, -1, ENOMEM, (int a, struct stat *b), (a, b))
WRAP(int, fchmod, -1, EIO, (int a, mode_t b), (a, b))
WRAP(int, fcntl, -1, ENOLCK, (int a, int b, void *c), (a, b, c))
WRAP(ssize_t, write, -1, ENOSPC, (int a, const void *b, size_t c), (a, b, c))
WRAP(int, ftruncate, -1, EIO, (int a, off_t b), (a, b))
WRAP(int, fsync, -1, EIO, (int a), (a))
WRAP(int, rename, -1, ENOSPC, (const char *a, const char *b), (a, b))
WRAP(int, link, -1, ENOSPC, (const char *a, const char *b), (a, b))
WRAP(int, unlink, -1, EIO, (const char *a), (a))
WRAP(int, chdir, -1, ENOMEM, (const char *a), (a))
WRAP(int, pipe2, -1, EMFILE, (int *a, int b), (a, b))
WRAP(int, dup2, -1, EMFILE, (int a, int b), (a, b))
WRAP(pid_t, fork, -1, EAGAIN, (void), ())
WRAP(int, pidfd_open, -1, EMFILE, (pid_t a, unsigned b), (a, b))
WRAP(int, signalfd, -1, EMFILE, (int a, const sigset_t *b, int c), (a, b, c))
WRAP(int, poll, -1, ENOMEM, (struct pollfd *a, nfds_t b, int c), (a, b, c))
WRAP(int, listen, -1, EADDRINUSE, (int a, int b), (a, b))
WRAP(int, accept4, -1, EMFILE, (int a, struct sockaddr *b, socklen_t *c, int d), (a, b, c, d))
WRAP(ssize_t, recv, -1, ENOMEM, (int a, void *b, size_t c, int d), (a, b, c, d))
WRAP(ssize_t, send, -1, ENOBUFS, (int a, const void *b, size_t c, int d), (a, b, c, d))
/* clang-format on */
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
