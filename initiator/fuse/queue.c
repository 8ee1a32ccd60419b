/* Reads FUSE requests into shared memory, answers them, and finds those that another has left. */
#include "fuse/queue.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    QUEUE_VERSION = 1,
    SMALLEST_PAGE = 4096,
    INTERRUPT_BIT = 1, /* of a request's number */
};

struct slot {
    _Alignas(128) uint32_t place; /* of its data */
    struct message message;
};

/* A mount outlives an upgrade, so later releases must go on reading this layout. */
struct queue_memory {
    uint32_t version;
    struct file_identity identity;
    _Alignas(SMALLEST_PAGE) struct slot slots[QUEUE_SLOTS];
    uint8_t data[QUEUE_DATA_SIZE];
};

_Static_assert(sizeof(struct message) == 80, "a slot ends where a write's data begins");
_Static_assert(sizeof(struct queue_memory) == 8425472, "the layout of version 1");

enum hf_status queue_create_memory(int *memory, struct hf_error *error)
{
    const uint32_t version = QUEUE_VERSION;
    *memory = memfd_create("holdfast-fuse-queue", MFD_CLOEXEC);
    if (*memory < 0 || ftruncate(*memory, sizeof(struct queue_memory)) != 0 ||
        write(*memory, &version, sizeof(version)) != sizeof(version))
        return error_from_errno(error, errno, "cannot set memory aside for FUSE requests");
    return HF_OK;
}

/*
 * Writing out must not need free memory. And the kernel fails a request if it has to fault a page
 * in for it while the process is being killed.
 */
static void touch_pages(struct queue_memory *memory)
{
    volatile uint8_t *bytes = (volatile uint8_t *)memory;
    for (size_t at = 0; at < sizeof(*memory); at += SMALLEST_PAGE)
        bytes[at] = bytes[at];
}

enum hf_status queue_open(struct fuse_queue *queue, int device, int memory, struct hf_error *error)
{
    uint32_t version = 0;
    struct stat info;
    if (fstat(memory, &info) != 0 || pread(memory, &version, sizeof(version), 0) < 0)
        return error_from_errno(error, errno, "cannot read the FUSE requests");
    if (version != QUEUE_VERSION || info.st_size != sizeof(struct queue_memory))
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "a later release has attached it; use that, or detach it with --force");
    struct queue_memory *mapped =
        mmap(NULL, sizeof(*mapped), PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    if (mapped == MAP_FAILED)
        return error_from_errno(error, errno, "cannot map the FUSE requests");
    madvise(mapped, sizeof(*mapped), MADV_DONTFORK);
    touch_pages(mapped);
    queue->device = device;
    queue->memory = mapped;
    queue->identity = &mapped->identity;
    return HF_OK;
}

void queue_close(struct fuse_queue *queue)
{
    if (queue->memory)
        munmap(queue->memory, sizeof(*queue->memory));
    queue->memory = NULL;
}

static uint32_t data_length(const struct message *message)
{
    switch (message->header.opcode) {
    case FUSE_READ:
        return MIN(message->read.size, QUEUE_MAX_TRANSFER);
    case FUSE_WRITE:
        return MIN(message->write.size, QUEUE_MAX_TRANSFER);
    default:
        return 0;
    }
}

static struct slot *slot_of(const struct queue_entry *entry)
{
    return &entry->queue->memory->slots[entry - entry->queue->entries];
}

/* `next` is the member of `by_place` that its data lies before. */
static void occupy(struct queue_entry *entry, struct list *next)
{
    list_remove(&entry->link);
    entry->data = entry->queue->memory->data + slot_of(entry)->place;
    entry->length = data_length(entry->message);
    if (entry->length > 0)
        list_append(next, &entry->by_place);
}

/*
 * A slot cannot tell: its process may have died just after the reply, and a write that ran again
 * could then replace a newer one. So the kernel is sent an empty reply to an interrupt of the
 * request, which changes nothing, and which it refuses if it knows no such request.
 */
static bool is_awaited(const struct fuse_queue *queue, const struct message *message)
{
    const struct fuse_out_header probe = {.len = sizeof(probe),
                                          .unique = message->header.unique | INTERRUPT_BIT};
    return message->header.unique != 0 &&
           (write(queue->device, &probe, sizeof(probe)) >= 0 || errno != ENOENT);
}

static struct list *first_after(struct fuse_queue *queue, uint32_t place)
{
    LIST_EACH(entry, &queue->by_place, struct queue_entry, by_place) {
        if (slot_of(entry)->place > place)
            return &entry->by_place;
    }
    return &queue->by_place;
}

void queue_recover(struct fuse_queue *queue, struct list *left)
{
    list_init(&queue->free);
    list_init(&queue->by_place);
    for (size_t i = 0; i < QUEUE_SLOTS; i++) {
        const struct slot *slot = &queue->memory->slots[i];
        struct queue_entry *entry = &queue->entries[i];
        *entry = (struct queue_entry){.queue = queue, .message = &slot->message};
        list_init(&entry->by_place);
        list_append(&queue->free, &entry->link);
        if (is_awaited(queue, &slot->message)) {
            occupy(entry, first_after(queue, slot->place));
            list_append(left, &entry->link);
        }
    }
}

/* The kernel wants room for the longest write, whatever comes. NULL when there is none. */
static struct list *find_room(struct fuse_queue *queue, uint32_t *place)
{
    *place = 0;
    LIST_EACH(entry, &queue->by_place, struct queue_entry, by_place) {
        const uint32_t begin = (uint32_t)(entry->data - queue->memory->data);
        if (begin - *place >= QUEUE_MAX_TRANSFER)
            return &entry->by_place;
        *place = begin + roundup(entry->length, (uint32_t)SMALLEST_PAGE);
    }
    return QUEUE_DATA_SIZE - *place >= QUEUE_MAX_TRANSFER ? &queue->by_place : NULL;
}

int queue_receive(struct fuse_queue *queue, struct queue_entry **entry)
{
    uint32_t place = 0;
    *entry = LIST_HEAD_ITEM(&queue->free, struct queue_entry, link);
    struct list *next = *entry ? find_room(queue, &place) : NULL;
    if (!next)
        return ENOBUFS;
    struct slot *slot = slot_of(*entry);
    slot->place = place;
    const struct iovec pieces[] = {{&slot->message, sizeof(slot->message)},
                                   {queue->memory->data + place, QUEUE_MAX_TRANSFER}};
    if (readv(queue->device, pieces, ARRAY_SIZE(pieces)) < 0)
        return errno == ENODEV || errno == ECONNABORTED ? ENODEV : EAGAIN;
    occupy(*entry, next);
    return 0;
}

void queue_release(struct queue_entry *entry)
{
    list_remove(&entry->by_place);
    list_remove(&entry->link);
    list_prepend(&entry->queue->free, &entry->link);
}

/* It fails only when the kernel has given the request up. */
static void send_reply(struct queue_entry *entry, int code, const void *result, size_t length)
{
    struct fuse_out_header header = {.len = (uint32_t)(sizeof(header) + length),
                                     .error = -code,
                                     .unique = entry->message->header.unique};
    const struct iovec pieces[] = {{&header, sizeof(header)}, {(void *)result, length}};
    (void)!writev(entry->queue->device, pieces, ARRAY_SIZE(pieces));
    queue_release(entry);
}

void queue_reply(struct queue_entry *entry, const void *result, size_t length)
{
    send_reply(entry, 0, result, length);
}

void queue_refuse(struct queue_entry *entry, int code)
{
    send_reply(entry, code, NULL, 0);
}
