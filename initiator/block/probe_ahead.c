/* Which of a probe's questions may be asked ahead of their turn, and what becomes of the answers.
 */
#include "block/probe_ahead.h"

/*
 * Nothing but INQUIRY goes to a device that has not shown who it is, and the rest goes only to a
 * port that is known to be active. Which block to read depends on the capacity.
 */
static enum question end_of_group(enum question question)
{
    if (question < ASK_PORT_GROUPS)
        return ASK_PORT_GROUPS;
    return question == ASK_PORT_GROUPS ? ASK_READINESS : ASK_BLOCK;
}

bool probe_ahead_includes(const struct probe *probe, enum question later)
{
    const uint32_t expected = probe->nexus->answered_questions & ~probe->skipped;
    return later < end_of_group(probe->question) && (expected & 1U << probe->question) &&
           (expected & 1U << later) && !probe->early[later];
}

bool probe_ahead_recall(struct probe *probe)
{
    struct early_answer *early = probe->early[probe->question];
    if (!early)
        return false;
    probe->command.task = early->command.task;
    probe->command.task.data = probe->answer;
    probe->command.sense = early->command.sense;
    memcpy(probe->answer, early->data, early->command.task.transferred);
    probe->early[probe->question] = NULL;
    free(early);
    return true;
}

void probe_ahead_note_answer(struct probe *probe)
{
    const uint32_t question = 1U << probe->question;
    if (task_succeeded(&probe->command.task)) {
        probe->answered |= question;
    } else if (probe->nexus->answered_questions & question) {
        /* The device has changed, so the rest is asked again, one by one. */
        probe->nexus->answered_questions = 0;
        probe_ahead_drop(probe);
    }
}

void probe_ahead_drop(struct probe *probe)
{
    for (enum question question = 0; question < ASK_NOTHING; question++) {
        free(probe->early[question]);
        probe->early[question] = NULL;
    }
}
