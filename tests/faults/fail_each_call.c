/*
 * Logs in, does I/O, recovers from a cut and logs out, again and again, with another allocation or
 * system call failing each time. Each run must end in the right bytes or in an error with a
 * message, and must leave no descriptor open; LeakSanitizer watches the memory.
 *
 * Usage: fail_each_call NAME VALUE...   (options; LUN 1 is written to)
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <holdfast/holdfast.h>

#include "faults/failing_calls.h"

/*
 * Calls are counted by name. How often the loop waits and reads depends on timing, and in one count
 * of them all, that would let the rarer calls slip through.
 */
static const char *names[64];
static size_t name_count;
static pthread_mutex_t names_lock = PTHREAD_MUTEX_INITIALIZER;

static const char *_Atomic chosen;
static atomic_long calls_left; /* of that name, before the one that fails */
static const char *_Atomic failed_call;

static void note_name(const char *name)
{
    pthread_mutex_lock(&names_lock);
    size_t at = 0;
    while (at < name_count && names[at] != name)
        at++;
    if (at == name_count)
        names[name_count++] = name;
    pthread_mutex_unlock(&names_lock);
}

bool call_fails(const char *name, int code)
{
    note_name(name);
    if (name != chosen || atomic_fetch_sub(&calls_left, 1) != 0)
        return false;
    failed_call = name;
    errno = code;
    return true;
}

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
    shutdown(last_connected_socket, SHUT_RDWR);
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

/* False when the run made too few such calls for one to fail. */
static bool run_once(char **settings, const char *name, long number)
{
    static uint8_t value;
    const int descriptors = open_descriptors();
    struct hf_error error = {0};
    failed_call = NULL;
    calls_left = number;
    chosen = name;
    const bool well = live(settings, ++value, &error);
    chosen = NULL;
    require(descriptors_return_to(descriptors), "a descriptor leaked");
    if (!failed_call) {
        require(well, error.message);
        return false;
    }
    require(well || (error.status != HF_OK && error.message[0]), "an error had no message");
    printf("%s\t%s\t%s\n", failed_call, well ? "ok" : hf_status_name(error.status),
           well ? "" : error.message);
    fflush(stdout);
    return true;
}

int main(int argc, char **argv)
{
    require(argc % 2 == 1, "usage: fail_each_call NAME VALUE...");
    run_once(argv + 1, NULL, 0);
    for (size_t i = 0; i < name_count; i++) {
        for (long number = 0; run_once(argv + 1, names[i], number); number++)
            continue;
    }
    return EXIT_SUCCESS;
}
