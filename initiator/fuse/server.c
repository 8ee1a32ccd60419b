/* Runs the reads, writes, flushes and zeroing of a FUSE file on its LUN. */
#include "fuse/server.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "fuse/metadata.h"

#define MEMORY_PAUSE (50 * MILLISECOND)

enum {
    REQUESTS_PER_TURN = 64
};

static struct fuse_server *server_of(const struct queue_entry *entry)
{
    return CONTAINER_OF(entry->queue, struct fuse_server, queue);
}

static int errno_for(enum hf_status status)
{
    switch (status) {
    case HF_ERR_CONFLICT:
    case HF_ERR_READ_ONLY:
        return EPERM;
    case HF_ERR_NO_SPACE:
        return ENOSPC;
    default:
        return EIO;
    }
}

/* A read may pass the end of the file, and is then short. */
static uint32_t read_length(const struct queue_entry *entry)
{
    const uint64_t size = entry->queue->identity->size;
    return (uint32_t)MIN(entry->length, size - MIN(size, entry->message->read.offset));
}

static void report_success(struct queue_entry *entry)
{
    struct file_identity *disk = entry->queue->identity;
    const uint32_t opcode = entry->message->header.opcode;
    const struct fuse_write_out written = {.size = entry->length};
    if (opcode == FUSE_READ) {
        queue_reply(entry, entry->data, read_length(entry));
    } else if (opcode == FUSE_WRITE) {
        queue_reply(entry, &written, sizeof(written));
    } else if (opcode == FUSE_FSYNC && disk->owes_flush_error) {
        queue_refuse(entry, EIO);
        disk->owes_flush_error = false;
    } else {
        queue_reply(entry, NULL, 0);
    }
}

static void resume_after(struct fuse_server *server, uint64_t pause)
{
    if (!timer_is_set(&server->resume))
        timer_set(server->loop, &server->resume, loop_now(server->loop) + pause);
}

/* The descriptor would poll readable for as long as there is no room. */
static void set_full(struct fuse_server *server, bool is_full)
{
    if (loop_rewatch(server->loop, &server->device, is_full ? 0 : EPOLLIN) == 0)
        server->is_full = is_full;
    else if (!is_full)
        resume_after(server, MEMORY_PAUSE);
}

static void completed(void *user, const struct hf_error *error)
{
    struct queue_entry *entry = user;
    struct fuse_server *server = server_of(entry);
    server->running--;
    /* An error would reach the file system. Left unanswered, the request goes to our successor. */
    if (server->device.fd < 0 || (error && error->status == HF_ERR_CANCELLED))
        return;
    if (error)
        queue_refuse(entry, errno_for(error->status));
    else
        report_success(entry);
    if (server->is_full)
        set_full(server, false);
}

static int check_change(const struct file_identity *disk, uint64_t offset, uint64_t length)
{
    if (disk->read_only)
        return EROFS;
    return offset <= disk->size && length <= disk->size - offset ? 0 : ENOSPC;
}

/*
 * A loop device punches a hole both to discard and to zero, so a hole must read as zeroes. Where
 * that would fill the disk instead, a refusal drops the discard, and the kernel writes the zeroes.
 */
static int check_fallocate(const struct queue_entry *entry, struct hf_lun *lun)
{
    const struct fuse_fallocate_in *range = &entry->message->fallocate;
    const uint32_t mode = range->mode & ~(uint32_t)FALLOC_FL_KEEP_SIZE;
    if (mode != FALLOC_FL_ZERO_RANGE &&
        (mode != FALLOC_FL_PUNCH_HOLE || !hf_lun_info(lun)->zeroing_frees_space))
        return EOPNOTSUPP;
    return check_change(entry->queue->identity, range->offset, range->length);
}

/* Returns 0 or an errno value. */
static int check(const struct queue_entry *entry, struct hf_lun *lun)
{
    const struct message *message = entry->message;
    switch (message->header.opcode) {
    case FUSE_READ:
        return message->read.size == entry->length ? 0 : EIO;
    case FUSE_WRITE:
        return check_change(entry->queue->identity, message->write.offset, entry->length);
    case FUSE_FALLOCATE:
        return check_fallocate(entry, lun);
    default:
        return 0;
    }
}

/* A loop device makes a write durable with a flush. O_DSYNC is from those who open the file. */
static enum hf_status submit(struct queue_entry *entry, struct hf_lun *lun)
{
    const struct message *message = entry->message;
    const struct fuse_fallocate_in *range = &message->fallocate;
    switch (message->header.opcode) {
    case FUSE_READ:
        return hf_read_async(lun, entry->data, read_length(entry), message->read.offset, completed,
                             entry);
    case FUSE_WRITE:
        return hf_write_async(lun, entry->data, entry->length, message->write.offset,
                              message->write.flags & O_DSYNC ? HF_IO_FUA : 0, completed, entry);
    case FUSE_FALLOCATE:
        return hf_write_zeroes_async(lun, range->length, range->offset,
                                     range->mode & FALLOC_FL_ZERO_RANGE ? HF_IO_NO_HOLE : 0,
                                     completed, entry);
    default:
        return hf_flush_async(lun, completed, entry);
    }
}

/* False when it has to wait: a passing lack of memory must not become an I/O error. */
static bool start(struct fuse_server *server, struct queue_entry *entry)
{
    const int code = check(entry, server->lun);
    if (code != 0) {
        queue_refuse(entry, code);
        return true;
    }
    if (entry->message->header.opcode == FUSE_READ && read_length(entry) == 0) {
        queue_reply(entry, NULL, 0);
        return true;
    }
    const enum hf_status status = submit(entry, server->lun);
    if (status == HF_ERR_SYSTEM || status == HF_ERR_CANCELLED) {
        resume_after(server, MEMORY_PAUSE);
        return false;
    }
    if (status == HF_OK)
        server->running++;
    else
        queue_refuse(entry, errno_for(status));
    return true;
}

static void handle(struct fuse_server *server, struct queue_entry *entry)
{
    if (!metadata_answer(entry) && !(server->lun && start(server, entry)))
        list_append(&server->waiting, &entry->link);
}

static void resume(struct timer *timer)
{
    struct fuse_server *server = CONTAINER_OF(timer, struct fuse_server, resume);
    struct list waiting;
    list_init(&waiting);
    list_move_all(&waiting, &server->waiting);
    LIST_EACH(entry, &waiting, struct queue_entry, link) {
        list_remove(&entry->link);
        handle(server, entry);
    }
    set_full(server, false);
}

static void device_ready(struct watch *watch, uint32_t events)
{
    struct fuse_server *server = CONTAINER_OF(watch, struct fuse_server, device);
    int code = events & EPOLLERR ? ENODEV : 0;
    for (int count = 0; code == 0 && count < REQUESTS_PER_TURN; count++) {
        struct queue_entry *entry;
        code = queue_receive(&server->queue, &entry);
        if (code == 0)
            handle(server, entry);
    }
    if (code == ENOBUFS)
        set_full(server, true);
    else if (code == ENODEV)
        server->ended(server);
}

enum hf_status fuse_server_open(struct fuse_server *server, struct loop *loop, int device,
                                int memory, void (*ended)(struct fuse_server *server),
                                struct hf_error *error)
{
    server->loop = loop;
    server->device = (struct watch){.ready = device_ready, .fd = device};
    server->ended = ended;
    list_init(&server->waiting);
    timer_init(&server->resume, resume);
    enum hf_status status = queue_open(&server->queue, device, memory, error);
    const int code = status == HF_OK ? loop_watch(loop, &server->device, EPOLLIN) : 0;
    if (code != 0)
        status = error_from_errno(error, code, "cannot watch /dev/fuse");
    if (status != HF_OK) {
        fuse_server_close(server);
        return status;
    }
    queue_recover(&server->queue, &server->waiting);
    resume_after(server, 0);
    return HF_OK;
}

void fuse_server_use(struct fuse_server *server, struct hf_lun *lun)
{
    server->lun = lun;
    if (lun)
        resume_after(server, 0);
}

bool fuse_server_is_connected(const struct fuse_server *server)
{
    return server->device.fd >= 0 && poll(&(struct pollfd){.fd = server->device.fd}, 1, 0) <= 0;
}

void fuse_server_stop(struct fuse_server *server)
{
    if (server->device.fd < 0)
        return;
    timer_cancel(&server->resume);
    loop_unwatch(server->loop, &server->device);
    close(server->device.fd);
    server->device.fd = -1;
}

void fuse_server_close(struct fuse_server *server)
{
    fuse_server_stop(server);
    queue_close(&server->queue);
}
