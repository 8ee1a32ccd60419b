/* What each unit attention, and each sense that says "not here", sets off. */
#include "block/attention.h"

#include "block/internal.h"

/* The LUN may have been deleted and made anew, so I/O waits until it has shown who it is. */
static void question_identity(struct nexus *nexus)
{
    nexus_distrust(nexus, nexus->state == NEXUS_READY ? NEXUS_RECHECKING : nexus->state);
    nexus_request_probe(nexus, PROBE_FULL);
}

static void tell_owner(struct nexus *nexus, const struct sense *sense)
{
    nexus->lun->pool->events->attention(nexus->lun->user, nexus, sense);
}

static void notice_code(struct nexus *nexus, const struct sense *sense)
{
    struct lun *lun = nexus->lun;
    switch (sense->code) {
    case ASC_LUNS_CHANGED:
        lun->pool->events->list_changed(lun->user, nexus->path);
        question_identity(nexus);
        break;
    case ASC_MEDIUM_CHANGED:
    case ASC_INQUIRY_CHANGED:
    case ASC_IDENTIFIER_CHANGED:
        question_identity(nexus);
        break;
    case ASC_CAPACITY_CHANGED:
        lun->may_shrink = true;
        nexus_request_probe(nexus, PROBE_FULL);
        break;
    case ASC_MODE_CHANGED:
        nexus_request_probe(nexus, PROBE_FULL);
        break;
    case ASC_ALUA_CHANGED:
    case ASC_ALUA_TRANSITION_FAILED:
        nexus_request_probe(nexus, PROBE_ACCESS);
        break;
    case ASC_RESERVATIONS_PREEMPTED:
    case ASC_RESERVATIONS_RELEASED:
    case ASC_REGISTRATIONS_PREEMPTED:
        tell_owner(nexus, sense);
        break;
    case ASC_SOFT_THRESHOLD:
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "the target is running out of space for this thin disk");
        break;
    default:
        break;
    }
}

void attention_notice(struct nexus *nexus, const struct sense *sense)
{
    if (sense->deferred && sense->key != SENSE_RECOVERED_ERROR && nexus->lun->info.is_disk) {
        char text[SENSE_TEXT_SIZE];
        cache_lost(nexus->lun, sense_describe(sense, text));
    }
    if (sense->key != SENSE_UNIT_ATTENTION)
        return;
    nexus->lun->pool->counters[COUNT_UNIT_ATTENTIONS]++;
    if (sense_in_family(sense, ASC_RESET)) {
        question_identity(nexus);
        cache_suspect(nexus);
        tell_owner(nexus, sense);
    } else {
        notice_code(nexus, sense);
    }
}

bool attention_parks(struct nexus *nexus, const struct sense *sense)
{
    const bool absent = sense->key == SENSE_ILLEGAL_REQUEST && sense->code == ASC_LUN_NOT_SUPPORTED;
    if (!absent && !(sense->key == SENSE_NOT_READY && sense_in_family(sense, ASC_NOT_READY)))
        return false;
    if (!nexus_is_identified(nexus))
        return true;
    if (sense->code == ASC_ALUA_TRANSITION)
        nexus->access = ACCESS_TRANSITIONING;
    else if (sense->code == ASC_ALUA_STANDBY)
        nexus->access = ACCESS_STANDBY;
    else if (sense->code == ASC_ALUA_UNAVAILABLE)
        nexus->access = ACCESS_UNAVAILABLE;
    nexus->refused_io = !absent;
    nexus->obstacle = (struct obstacle){.kind = OBSTACLE_SENSE, .sense = *sense};
    nexus_distrust(nexus, absent ? NEXUS_ABSENT : NEXUS_PARKED);
    /* What this port has stopped doing, another may have taken up. */
    EACH_NEXUS(other, nexus->lun) {
        if (other != nexus && other->port_group != NO_PORT_GROUP)
            nexus_request_probe(other, PROBE_ACCESS);
    }
    return true;
}
