/*
 * Logs in, does I/O, recovers from a cut and logs out, again and again, with another allocation or
 * system call failing each time. Each run must end in the right bytes or in an error with a
 * message, and must leave no descriptor open; LeakSanitizer watches the memory.
 * eventfd_write() is left out: it fails only when a 64-bit counter overflows.
 *
 * Usage: fail_each_call NAME VALUE...   (options; LUN 1 is written to)
 */
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <holdfast/holdfast.h>

#include "base/util.h"

static atomic_long calls_left; /* before the one that fails */
static const char *_Atomic failed_call;
static int last_socket = -1;

static bool fails(const char *name, int code)
{
    if (atomic_fetch_sub(&calls_left, 1) != 0)
        return false;
    failed_call = name;
    errno = code;
    return true;
}

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)
#define WRAP(type, name, failure, code, parameters, arguments)                                     \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return fails(#name, code) ? (failure) : __real_##name arguments;                           \
    }

/* clang-format off */
WRAP(void *, malloc, NULL, ENOMEM, (size_t a), (a))
WRAP(void *, calloc, NULL, ENOMEM, (size_t a, size_t b), (a, b))
WRAP(void *, realloc, NULL, ENOMEM, (void *a, size_t b), (a, b))
WRAP(void *, reallocarray, NULL, ENOMEM, (void *a, size_t b, size_t c), (a, b, c))
WRAP(int, socket, -1, EMFILE, (int a, int b, int c), (a, b, c))
WRAP(int, bind, -1, EADDRINUSE, (int a, const struct sockaddr *b, socklen_t c), (a, b, c))
WRAP(int, connect, -1, ENETUNREACH, (int a, const struct sockaddr *b, socklen_t c),
     (last_socket = a, b, c))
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
/* clang-format on */
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp,bugprone-macro-parentheses)

static void require(bool holds, const char *complaint)
{
    if (holds)
        return;
    fprintf(stderr, "after %s failed: %s\n", failed_call ? failed_call : "nothing", complaint);
    exit(EXIT_FAILURE);
}

static int open_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < 64; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

static bool use_disk(struct hf_target *target, uint8_t value, struct hf_error *error)
{
    static uint8_t written[20000];
    static uint8_t found[sizeof(written)];
    struct hf_lun *lun = hf_target_find_lun(target, 1);
    require(lun != NULL, "the login succeeded without the LUN");
    memset(written, value, sizeof(written));
    if (hf_write(lun, written, 512, 0, 0, error) != HF_OK)
        return false;
    shutdown(last_socket, SHUT_RDWR);
    if (hf_write(lun, written, sizeof(written), 512, 0, error) != HF_OK ||
        hf_flush(lun, error) != HF_OK || hf_read(lun, found, sizeof(found), 100, error) != HF_OK)
        return false;
    require(memcmp(found, written, sizeof(found)) == 0, "wrong bytes were read");
    return true;
}

static bool live(char **settings, uint8_t value, struct hf_error *error)
{
    struct hf_context *context = NULL;
    struct hf_target *target = NULL;
    struct hf_options *options = hf_options_new();
    bool well = options != NULL;
    if (!well)
        *error = (struct hf_error){HF_ERR_SYSTEM, "no options"};
    for (; well && settings[0]; settings += 2)
        well = hf_options_set(options, settings[0], settings[1], error) == HF_OK;
    well = well && hf_context_new(&context, error) == HF_OK &&
           hf_target_new(context, options, &target, error) == HF_OK &&
           hf_login(target, error) == HF_OK && use_disk(target, value, error) &&
           hf_logout(target, error) == HF_OK;
    hf_target_free(target);
    hf_context_free(context);
    hf_options_free(options);
    return well;
}

/* A thread that looks up a name closes its descriptor a moment after it has answered. */
static bool descriptors_return_to(int count)
{
    for (int tries = 0; tries < 10000 && open_descriptors() != count; tries++)
        usleep(1000);
    return open_descriptors() == count;
}

int main(int argc, char **argv)
{
    require(argc % 2 == 1, "usage: fail_each_call NAME VALUE...");
    const int descriptors = open_descriptors();
    for (long failing = 0;; failing++) {
        struct hf_error error = {0};
        failed_call = NULL;
        calls_left = failing;
        const bool well = live(argv + 1, (uint8_t)failing, &error);
        require(descriptors_return_to(descriptors), "a descriptor leaked");
        if (!failed_call) {
            require(well, error.message);
            return EXIT_SUCCESS;
        }
        require(well || (error.status != HF_OK && error.message[0]), "an error had no message");
        printf("%s\t%s\t%s\n", failed_call, well ? "ok" : hf_status_name(error.status),
               well ? "" : error.message);
        fflush(stdout);
    }
}
