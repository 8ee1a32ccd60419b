/*
 * The holdfast command, in which one call fails: the first that is made from a place that has not
 * failed before. All processes of a test share the ledger of places, the file in HOLDFAST_LEDGER.
 */
#include <assert.h>
#include <errno.h>
#include <execinfo.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cli/command.h"
#include "faults/failing_calls.h"

enum {
    MAX_FRAMES = 64,
};

enum mode {
    DISARMED,
    ARMED,
    LEARNING, /* places are noted, and none fails */
};

/* rig/ledger.py knows this layout. */
struct ledger {
    atomic_uint mode;
    uint32_t depth; /* how many callers tell one place from another */
    char failed_call[32];
    _Atomic uint64_t count;
    uint64_t places[8000];
};

static struct ledger *ledger;

extern const char __executable_start[], etext[]; // NOLINT(bugprone-reserved-identifier)

/* The wrapper's frame and those of its callers, by offset, which is the same in every process. */
static uint64_t place_of(const void *wrapper)
{
    void *frames[MAX_FRAMES];
    const int count = backtrace(frames, MAX_FRAMES);
    int first = 0;
    while (first < count && frames[first] != wrapper)
        first++;
    assert(first < count);

    uint64_t place = 0;
    uint32_t wanted = 1 + ledger->depth;
    for (int i = first; i < count && wanted > 0; i++) {
        const uintptr_t address = (uintptr_t)frames[i];
        if (address >= (uintptr_t)__executable_start && address < (uintptr_t)etext) {
            place = (place ^ (address - (uintptr_t)__executable_start)) * UINT64_C(0x100000001b3);
            wanted--;
        }
    }
    return place;
}

__attribute__((noinline)) bool call_fails(const char *name, int code)
{
    if (!ledger || ledger->mode == DISARMED)
        return false;
    const uint64_t place = place_of(__builtin_return_address(0));
    for (uint64_t i = 0; i < ledger->count; i++) {
        if (ledger->places[i] == place)
            return false;
    }
    const bool fails = atomic_compare_exchange_strong(&ledger->mode, &(unsigned){ARMED}, DISARMED);
    if (fails || ledger->mode == LEARNING)
        ledger->places[ledger->count++] = place;
    if (!fails)
        return false;
    snprintf(ledger->failed_call, sizeof(ledger->failed_call), "%s", name);
    errno = code;
    return true;
}

/* gcov's code is linked in too, and does not survive a failure as it writes its counts. */
static void stop_failing(void)
{
    ledger = NULL;
}

int main(int argc, char **argv)
{
    const char *path = getenv("HOLDFAST_LEDGER");
    const int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    void *mapped = mmap(NULL, sizeof(*ledger), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED) {
        perror("HOLDFAST_LEDGER");
        abort();
    }
    close(fd);
    ledger = mapped;
    atexit(stop_failing);
    json_set_alloc_funcs(malloc, free); /* the diverted one, which a shared library would miss */
    return command_main(argc, argv);
}
