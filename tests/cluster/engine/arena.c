/* One large mapping, of which a seed touches only what it takes. */
#include "engine/arena.h"

#include <err.h>
#include <string.h>
#include <sys/mman.h>

#include "base/util.h"

#define ARENA_SIZE ((size_t)2048 * MIB)

static uint8_t *start;
static size_t used;

void *arena_take(size_t size)
{
    if (!start)
        start = mmap(NULL, ARENA_SIZE, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED || size > ARENA_SIZE - used)
        errx(2, "the model has run out of memory");
    void *taken = start + used;
    used += roundup(size, sizeof(max_align_t));
    return memset(taken, 0, size);
}

void arena_reset(void)
{
    used = 0;
}
