/* Why a LUN takes no I/O through a path that is up, and how to tell that to a person. */
#pragma once

#include "scsi/sense.h"

struct lun;
struct nexus;

/* Where the paths differ, the last of these tells most. */
enum obstacle_kind {
    OBSTACLE_NONE,
    OBSTACLE_ACCESS, /* the port's ALUA state */
    OBSTACLE_NO_ANSWER,
    OBSTACLE_STATUS,
    OBSTACLE_SENSE,
    OBSTACLE_CAPACITY,
    OBSTACLE_BLOCK_SIZE,
};

struct obstacle {
    enum obstacle_kind kind;
    union {
        uint8_t status;
        struct sense sense;
        uint32_t block_size;
    };
};

enum {
    OBSTACLE_TEXT_SIZE = 256
};

/* As "what is wrong; what to try". Empty without an obstacle. Each returns `text`. */
char *obstacle_describe(const struct nexus *nexus, char text[OBSTACLE_TEXT_SIZE]);
char *obstacle_describe_lun(const struct lun *lun, char text[OBSTACLE_TEXT_SIZE]);
