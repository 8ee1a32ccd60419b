/*
 * The requests that were read from /dev/fuse and are not answered yet. The kernel hands each out
 * only once, so they are read straight into a memory file that outlives the reader. One process
 * uses a queue at a time, and whichever comes next finds what was left.
 */
#pragma once

#include <linux/fuse.h>

#include "base/error.h"
#include "base/list.h"

enum {
    QUEUE_SLOTS = 256,
    QUEUE_DATA_SIZE = 8 * 1024 * 1024,
    QUEUE_MAX_TRANSFER = 1024 * 1024,
};

/* The disk that the file stands for. The first login to serve it fills this in. */
struct file_identity {
    uint64_t size;
    uint32_t block_size; /* 0 until then */
    bool read_only;
    bool owes_flush_error;
    char wwid[322];
};

/* As long as a write's, so that its data begins where the slot ends. Longer arguments are lost. */
struct message {
    struct fuse_in_header header;
    union {
        struct fuse_read_in read;
        struct fuse_write_in write;
        struct fuse_fallocate_in fallocate;
        struct fuse_open_in open;
        char name[sizeof(struct fuse_write_in)];
    };
};

struct queue_entry {
    struct fuse_queue *queue;
    struct list link;     /* the holder's to use */
    struct list by_place; /* while it has data */
    const struct message *message;
    uint8_t *data; /* a write's, or room for a read's */
    uint32_t length;
};

struct fuse_queue {
    int device; /* does not block */
    struct queue_memory *memory;
    struct file_identity *identity;
    struct list free, by_place;
    struct queue_entry entries[QUEUE_SLOTS];
};

enum hf_status queue_create_memory(int *memory, struct hf_error *error);
/* Neither descriptor is taken, and `device` must stay open. queue_recover() comes next. */
enum hf_status queue_open(struct fuse_queue *queue, int device, int memory, struct hf_error *error);
void queue_close(struct fuse_queue *queue);
/* Forgets all entries, and appends to `left` those for which the kernel still waits. */
void queue_recover(struct fuse_queue *queue, struct list *left);

/*
 * Returns 0 or an errno value: EAGAIN when no request waits, ENOBUFS until an entry has been
 * released, and ENODEV once the file system is unmounted or cut off.
 */
int queue_receive(struct fuse_queue *queue, struct queue_entry **entry);
/* Each of these three frees the entry. */
void queue_reply(struct queue_entry *entry, const void *result, size_t length);
void queue_refuse(struct queue_entry *entry, int code);
/* For a request that takes no reply, or is left to the next process. */
void queue_release(struct queue_entry *entry);
