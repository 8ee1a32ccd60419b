/* The words for what keeps a LUN from being served. */
#include "block/obstacle.h"

#include <inttypes.h>
#include <stdio.h>

#include "block/internal.h"

static void describe_access(enum access_state access, char text[OBSTACLE_TEXT_SIZE])
{
    snprintf(text, OBSTACLE_TEXT_SIZE, "its port is in the ALUA state %s; %s",
             alua_state_name(access),
             access == ACCESS_TRANSITIONING
                 ? "wait for the target to finish"
                 : "add a portal of the active controller with --portal, or make this port active "
                   "on the target");
}

static void describe_sense(const struct sense *sense, char text[OBSTACLE_TEXT_SIZE])
{
    char words[SENSE_TEXT_SIZE];
    if (sense_in_family(sense, ASC_NO_MEDIUM))
        snprintf(text, OBSTACLE_TEXT_SIZE, "it has no medium; load one on the target");
    else
        snprintf(text, OBSTACLE_TEXT_SIZE, "it answers \"%s\"; check its state on the target",
                 sense_describe(sense, words));
}

char *obstacle_describe(const struct nexus *nexus, char text[OBSTACLE_TEXT_SIZE])
{
    const struct obstacle *obstacle = &nexus->obstacle;
    text[0] = '\0';
    switch (obstacle->kind) {
    case OBSTACLE_NONE:
        break;
    case OBSTACLE_ACCESS:
        describe_access(nexus->access, text);
        break;
    case OBSTACLE_NO_ANSWER:
        snprintf(text, OBSTACLE_TEXT_SIZE,
                 "it gives no usable answer when asked what it is; see the target's log");
        break;
    case OBSTACLE_STATUS:
        snprintf(text, OBSTACLE_TEXT_SIZE, "it answers %s; check its state on the target",
                 scsi_status_name(obstacle->status));
        break;
    case OBSTACLE_SENSE:
        describe_sense(&obstacle->sense, text);
        break;
    case OBSTACLE_CAPACITY:
        snprintf(text, OBSTACLE_TEXT_SIZE,
                 "it reports no usable capacity; check its size on the target");
        break;
    case OBSTACLE_BLOCK_SIZE:
        snprintf(text, OBSTACLE_TEXT_SIZE,
                 "its block size of %" PRIu32 " bytes is not a power of two from %d to %d; make "
                 "it anew with blocks of 512 or 4096 bytes, which erases it",
                 obstacle->block_size, MIN_BLOCK_SIZE, MAX_BLOCK_SIZE);
        break;
    }
    return text;
}

char *obstacle_describe_lun(const struct lun *lun, char text[OBSTACLE_TEXT_SIZE])
{
    const struct nexus *worst = lun->nexuses;
    EACH_NEXUS(nexus, lun) {
        if (nexus->obstacle.kind > worst->obstacle.kind)
            worst = nexus;
    }
    return obstacle_describe(worst, text);
}
