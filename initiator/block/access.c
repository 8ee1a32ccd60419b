/* Following the ALUA states of a LUN's paths, and activating a port when none is left. */
#include "block/access.h"

#include "block/internal.h"

/* For the active path to return, and for the array or another path's login to do the work. */
#define SHORT_GRACE (250 * MILLISECOND)
#define LONG_GRACE  (2 * SECOND)

/* Two hosts that each reach only one controller would otherwise move the LUN without a pause. */
#define LONGEST_PAUSE (30 * SECOND)

enum {
    HOPEFUL_ATTEMPTS = 2
};

struct activating {
    struct nexus *nexus;
    struct path_command command;
    uint8_t list[PORT_GROUP_LIST_SIZE];
};

void access_change(struct nexus *nexus, enum access_state access)
{
    if (access == nexus->access)
        return;
    nexus->access = access;
    nexus->polls = 0;
    if (nexus->lun->pool->state == POOL_OPEN)
        lun_emit(nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "the path through %s is now %s",
                 nexus->path->portal_text, alua_state_name(access));
}

void access_tell_others(struct nexus *nexus, const uint8_t *groups, size_t length)
{
    EACH_NEXUS(other, nexus->lun) {
        enum access_state access;
        if (other == nexus || !nexus_is_identified(other) ||
            !alua_find_state(groups, length, other->port_group, &access) || access == other->access)
            continue;
        access_change(other, access);
        if (!alua_is_active(access)) {
            other->obstacle.kind = OBSTACLE_ACCESS;
            nexus_distrust(other, NEXUS_PARKED);
        } else if (other->state == NEXUS_PARKED) {
            other->obstacle.kind = OBSTACLE_NONE;
            nexus_request_probe(other, PROBE_FULL);
        }
    }
}

/*
 * A login with one path is not the one to decide where a LUN lives. It does so only for an array
 * that will not, and then does not take a LUN that it has yet to use from another controller.
 */
static bool may_activate(const struct nexus *nexus)
{
    const struct lun *lun = nexus->lun;
    if (!nexus->explicit_alua || nexus->port_group == NO_PORT_GROUP || lun->fenced)
        return false;
    if (nexus->implicit_alua)
        return nexus->access == ACCESS_STANDBY && lun->pool->paths->count > 1;
    return (nexus->access == ACCESS_STANDBY || nexus->access == ACCESS_UNAVAILABLE) &&
           (lun->pool->paths->count > 1 || lun->info.is_disk || !nexus->saw_active_group);
}

bool access_may_improve(const struct nexus *nexus)
{
    return nexus->access == ACCESS_TRANSITIONING ||
           (may_activate(nexus) && nexus->lun->activation.attempts < HOPEFUL_ATTEMPTS);
}

static bool needs_activation(const struct lun *lun)
{
    if ((lun->info.is_disk && lun->queues.requests == 0) || lun->stopped)
        return false;
    EACH_NEXUS(nexus, lun) {
        if (!nexus_is_identified(nexus))
            continue;
        const bool works = nexus_is_serving(nexus) && nexus->health.state <= HEALTH_RECOVERING;
        if (works || nexus->access == ACCESS_TRANSITIONING ||
            (!lun->info.is_disk && alua_is_active(nexus->access)))
            return false;
    }
    return true;
}

/* They take turns, and one on standby goes before one that is unavailable. */
static struct nexus *next_candidate(struct lun *lun)
{
    const uint32_t count = lun->pool->paths->count;
    struct nexus *found = NULL;
    for (uint32_t i = 1; i <= count; i++) {
        struct nexus *nexus = &lun->nexuses[(lun->activation.last_path + i) % count];
        if (nexus->state == NEXUS_PARKED && nexus->admission == ADMISSION_GRANTED &&
            may_activate(nexus) && (!found || nexus->access < found->access))
            found = nexus;
    }
    return found;
}

static bool has_rested(const struct lun *lun)
{
    return pool_now(lun->pool) - lun->activation.last_at > 2 * LONGEST_PAUSE;
}

bool access_awaits_demand(struct lun *lun)
{
    return (lun->activation.attempts < HOPEFUL_ATTEMPTS || has_rested(lun)) && next_candidate(lun);
}

static void activated(struct path_command *command)
{
    struct activating *sent = CONTAINER_OF(command, struct activating, command);
    struct nexus *nexus = sent->nexus;
    struct lun *lun = nexus->lun;
    struct hf_error error;
    lun->activation.running = false;
    lun->activation.last_at = pool_now(lun->pool);
    if (task_succeeded(&command->task)) {
        lun->pool->counters[COUNT_PORT_ACTIVATIONS]++;
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
                 "no path was left, so the port behind %s was made active",
                 nexus->path->portal_text);
    } else if (lun_is_open(lun)) {
        task_error(&command->task, "SET TARGET PORT GROUPS", &error);
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "cannot make the port behind %s active: %s", nexus->path->portal_text,
                 error.message);
    }
    nexus_request_probe(nexus, PROBE_FULL);
    lun_touch(lun);
    free(sent);
}

static void activate(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    struct activating *made = calloc(1, sizeof(*made));
    if (!made) {
        lun_is_due(lun, pool_now(lun->pool) + RETRY_WITHOUT_MEMORY);
        return;
    }
    made->nexus = nexus;
    made->command = (struct path_command){
        .task = {.direction = HF_DATA_OUT, .data = made->list, .length = sizeof(made->list)},
        .repeatable = true,
        .done = activated,
    };
    cdb_activate_port_group(made->command.task.cdb, made->list, (uint16_t)nexus->port_group);
    lun->activation.attempts++;
    lun->activation.last_path = nexus->path->index;
    lun->activation.running = nexus_send(nexus, &made->command);
    if (!lun->activation.running)
        free(made);
}

void access_settle(struct lun *lun)
{
    struct activation *activation = &lun->activation;
    if (activation->running)
        return;
    const uint64_t now = pool_now(lun->pool);
    struct nexus *nexus = needs_activation(lun) ? next_candidate(lun) : NULL;
    if (!nexus) {
        activation->needed_since = 0;
        return;
    }
    if (activation->needed_since == 0)
        activation->needed_since = now;
    if (has_rested(lun))
        activation->attempts = 0;
    const bool others_may_act =
        nexus->implicit_alua || any_path_is(lun->pool->paths, PATH_CONNECTING);
    uint64_t due = activation->needed_since + (others_may_act ? LONG_GRACE : SHORT_GRACE);
    if (activation->attempts > 0)
        due = MAX(due,
                  activation->last_at + backoff(activation->attempts - 1, SECOND, LONGEST_PAUSE));
    if (lun_is_due(lun, due))
        activate(nexus);
}
