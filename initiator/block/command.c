/* Addresses a path's command to a LUN, which then hears of the unit attentions that it meets. */
#include "block/command.h"

#include "block/attention.h"
#include "block/internal.h"

static void sensed(struct path_command *command)
{
    attention_notice(command->listener, &command->sense);
}

bool nexus_send_unchecked(struct nexus *nexus, struct path_command *command)
{
    memcpy(command->task.lun, nexus->lun->address, LUN_SIZE);
    command->sensed = sensed;
    command->listener = nexus;
    return path_send(nexus->path, command);
}

bool nexus_send(struct nexus *nexus, struct path_command *command)
{
    return nexus_is_identified(nexus) && nexus_send_unchecked(nexus, command);
}
