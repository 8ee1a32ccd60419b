/*
 * Landmarks: a few short runs of blocks whose contents this host knows, by which it recognises its
 * disk through another path. Some lie where labels and superblocks do, and some where it wrote.
 */
#pragma once

#include "base/util.h"

struct lun;
struct nexus;
struct request;

enum {
    WRITTEN_LANDMARKS = 4, /* these come first */
    LANDMARK_COUNT = WRITTEN_LANDMARKS + 6,
    LANDMARK_SIZE = 4 * KIB, /* at most, unless one block is larger */
};

struct landmark {
    uint64_t offset;
    uint32_t length; /* 0 for an unused one */

    uint64_t digest; /* of what it holds */
    bool is_known;   /* `digest` is set */
    bool is_firm;    /* no lost cache can have undone that: only another host's write */

    /* A durable write of this host's put `after` in the place of `before`, which is not back. */
    bool shows_write;
    bool is_recent; /* and that write went through a path that is verified now */
    bool is_blank;  /* `after` is what any unused disk holds */
    uint64_t before, after;

    uint32_t changes;             /* grows as each write to it begins, and as it ends */
    const struct request *writer; /* the outstanding write that alone decides what it will hold */
    uint64_t coming;              /* the digest of that */
};

/* Sets the fixed ones, once the disk's size is known. */
void landmarks_place(struct lun *lun, struct landmark landmarks[LANDMARK_COUNT]);
/* For a write that is among the LUN's writers. True when a landmark no longer `shows_write`. */
bool landmarks_write_begins(struct landmark landmarks[LANDMARK_COUNT],
                            const struct request *request);
void landmarks_write_ends(struct landmark landmarks[LANDMARK_COUNT], const struct request *request,
                          bool succeeded);
bool landmark_is_touched(const struct landmark *landmark, const struct request *request);
/* How many outstanding requests change any of it. */
uint32_t landmark_writers(const struct lun *lun, const struct landmark *landmark);
/* The most bytes that a landmark on this disk may have. */
uint32_t landmark_room(const struct lun *lun);
/* All zeroes or all ones. */
bool bytes_are_blank(const uint8_t *bytes, size_t length);

/* Reading one through a given path, past the gate that holds I/O. */

enum reading_result {
    READING_DONE,
    READING_REFUSED, /* by the disk itself, so asking again is of no use */
    READING_FAILED,
};

struct reading;
/* `bytes` may be changed, and last until it returns. */
typedef void reading_fn(void *user, struct nexus *nexus, enum reading_result result,
                        uint8_t *bytes);

/* `*handle` is set until `done` is called. False when it could not be sent. */
bool reading_start(struct nexus *nexus, const struct landmark *landmark, struct reading **handle,
                   reading_fn *done, void *user);
/* `done` will not be called. Does nothing when `*handle` is NULL. */
void reading_abandon(struct reading **handle);
