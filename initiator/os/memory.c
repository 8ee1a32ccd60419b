/* Locks the process's memory, and exempts it from reclaim and the OOM killer. */
#include "os/memory.h"

#include <fcntl.h>
#include <link.h>
#include <malloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "os/files.h"

#define NEVER_KILL "-1000"

const char *memory_exempt(void)
{
    bool flushes = prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) == 0;
    AUTO_CLOSE int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    bool spared = fd >= 0 && write(fd, NEVER_KILL, strlen(NEVER_KILL)) > 0;
    if (!flushes)
        return spared ? "PR_SET_IO_FLUSHER" : "PR_SET_IO_FLUSHER and OOM protection";
    return spared ? NULL : "OOM protection";
}

/* The code that recovers a session may not have run yet when it is needed. */
static int load_segments(struct dl_phdr_info *object, size_t size, void *user)
{
    (void)size;
    (void)user;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD) // NOLINTNEXTLINE(performance-no-int-to-ptr)
            mlock((void *)(object->dlpi_addr + segment->p_vaddr), segment->p_filesz);
    }
    return 0;
}

void memory_set_heap_aside(uint32_t size)
{
    /* Large blocks must come from the heap too, and it must never shrink below this. */
    if (!mallopt(M_MMAP_MAX, 0) || !mallopt(M_TOP_PAD, (int)size))
        return;
    void *block = malloc(size);
    if (block)
        explicit_bzero(block, size);
    free(block);
}

enum hf_status memory_protect(struct hf_error *warning)
{
    const char *refused = memory_exempt();
    /* On fault, as the NBD server's buffers for other clients are mapped but mostly untouched. */
    bool locked = mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
    if (locked)
        dl_iterate_phdr(load_segments, NULL);
    if (locked && !refused)
        return HF_OK;
    return error_set(warning, HF_ERR_PERMISSION,
                     "the kernel refused %s%s%s, so the disk may stall when memory runs out; that "
                     "takes CAP_IPC_LOCK and CAP_SYS_RESOURCE",
                     locked ? "" : "locked memory", !locked && refused ? ", " : "",
                     refused ? refused : "");
}
