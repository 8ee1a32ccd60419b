/* Answers the FUSE requests that do not reach the disk. */
#include "fuse/metadata.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PROTOCOL_MINOR = 31, /* that of Linux 5.2; loop devices are set up as 5.8 allows */
    DISK_NODE = FUSE_ROOT_ID + 1,
    VALID_SECONDS = 365 * 24 * 60 * 60,
    SECTOR_SIZE = 512,
    PAGE_BLOCK = 4096,
    SPARE_SLOTS = 16,            /* for flushes and metadata, which the kernel does not count */
    OPEN_WITHOUT_FLUSH = 1 << 5, /* FOPEN_NOFLUSH of Linux 5.16 */
};

/* Without FUSE_ASYNC_DIO, a loop device would have one request under way at a time. */
static void answer_init(struct queue_entry *entry)
{
    const struct fuse_init_out terms = {
        .major = FUSE_KERNEL_VERSION,
        .minor = PROTOCOL_MINOR,
        .flags = FUSE_ASYNC_READ | FUSE_ASYNC_DIO | FUSE_BIG_WRITES | FUSE_MAX_PAGES,
        .max_background = QUEUE_SLOTS - SPARE_SLOTS,
        .congestion_threshold = QUEUE_SLOTS - SPARE_SLOTS,
        .max_write = QUEUE_MAX_TRANSFER,
        .max_pages = (uint16_t)(QUEUE_MAX_TRANSFER / getpagesize()),
    };
    queue_reply(entry, &terms, sizeof(terms));
}

static struct fuse_attr attributes_of(uint64_t node, const struct file_identity *disk)
{
    if (node != DISK_NODE)
        return (struct fuse_attr){.ino = node, .mode = S_IFDIR | S_IRUSR | S_IXUSR, .nlink = 2};
    return (struct fuse_attr){
        .ino = node,
        .mode = S_IFREG | S_IRUSR | (disk->read_only ? 0 : S_IWUSR),
        .nlink = 1,
        .size = disk->size,
        .blocks = disk->size / SECTOR_SIZE,
        .blksize = PAGE_BLOCK,
    };
}

/* The file appears once it stands for a disk, as the kernel keeps its size. */
static void answer_lookup(struct queue_entry *entry, const struct file_identity *disk)
{
    const struct fuse_entry_out found = {
        .nodeid = DISK_NODE,
        .entry_valid = VALID_SECONDS,
        .attr_valid = VALID_SECONDS,
        .attr = attributes_of(DISK_NODE, disk),
    };
    if (disk->block_size && !memcmp(entry->message->name, DISK_FILE_NAME, sizeof(DISK_FILE_NAME)))
        queue_reply(entry, &found, sizeof(found));
    else
        queue_refuse(entry, ENOENT);
}

static void answer_getattr(struct queue_entry *entry, const struct file_identity *disk)
{
    const struct fuse_attr_out result = {
        .attr_valid = VALID_SECONDS, .attr = attributes_of(entry->message->header.nodeid, disk)};
    queue_reply(entry, &result, sizeof(result));
}

/* The kernel is to cache nothing, and a close is not to wait behind a flush that is held. */
static void answer_open(struct queue_entry *entry, const struct file_identity *disk)
{
    const struct fuse_open_out opened = {.open_flags = FOPEN_DIRECT_IO | OPEN_WITHOUT_FLUSH};
    if (disk->read_only && (entry->message->open.flags & O_ACCMODE) != O_RDONLY)
        queue_refuse(entry, EROFS);
    else
        queue_reply(entry, &opened, sizeof(opened));
}

static void answer_readdir(struct queue_entry *entry, const struct file_identity *disk)
{
    const struct fuse_dirent item = {
        .ino = DISK_NODE, .off = 1, .namelen = strlen(DISK_FILE_NAME), .type = DT_REG};
    char listing[FUSE_DIRENT_ALIGN(FUSE_NAME_OFFSET + sizeof(DISK_FILE_NAME) - 1)] = {0};
    memcpy(listing, &item, FUSE_NAME_OFFSET);
    memcpy(listing + FUSE_NAME_OFFSET, DISK_FILE_NAME, sizeof(DISK_FILE_NAME));
    const bool is_listed = disk->block_size && entry->message->read.offset == 0;
    queue_reply(entry, listing, is_listed ? sizeof(listing) : 0);
}

/* A loop device takes its unit of discarding from here. */
static void answer_statfs(struct queue_entry *entry)
{
    const struct fuse_statfs_out result = {
        .st = {.bsize = PAGE_BLOCK, .frsize = PAGE_BLOCK, .namelen = NAME_MAX}};
    queue_reply(entry, &result, sizeof(result));
}

bool metadata_answer(struct queue_entry *entry)
{
    const struct file_identity *disk = entry->queue->identity;
    switch (entry->message->header.opcode) {
    case FUSE_READ:
    case FUSE_WRITE:
    case FUSE_FSYNC:
    case FUSE_FALLOCATE:
        return false;
    case FUSE_INIT:
        answer_init(entry);
        break;
    case FUSE_LOOKUP:
        answer_lookup(entry, disk);
        break;
    case FUSE_GETATTR:
        answer_getattr(entry, disk);
        break;
    case FUSE_OPEN:
        answer_open(entry, disk);
        break;
    case FUSE_OPENDIR:
        queue_reply(entry, &(struct fuse_open_out){0}, sizeof(struct fuse_open_out));
        break;
    case FUSE_READDIR:
        answer_readdir(entry, disk);
        break;
    case FUSE_STATFS:
        answer_statfs(entry);
        break;
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
        queue_reply(entry, NULL, 0);
        break;
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
        queue_release(entry);
        break;
    default:
        queue_refuse(entry, ENOSYS);
        break;
    }
    return true;
}
