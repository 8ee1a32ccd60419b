/* Setting a sick path aside, checking it, and bringing it back. */
#include "block/health.h"

#include "block/internal.h"

#define FIRST_CHECK       SECOND
#define SLOWEST_CHECK     (5 * SECOND)
#define LONGEST_PROBATION (300 * SECOND)
#define SHORTEST_MEMORY   (60 * SECOND)
#define LASTING_REFUSAL   (500 * MILLISECOND)

enum {
    LASTING_REFUSALS = 8,
    FLAPPING_DROPS = 3,
};

struct check {
    struct nexus *nexus;
    struct path_command command;
    uint8_t block[];
};

static uint64_t now_of(const struct nexus *nexus)
{
    return pool_now(nexus->lun->pool);
}

/* How long it has to work before it takes I/O again: not at all, then 2 s, 4 s and so on. */
static uint64_t probation(const struct health *health)
{
    return health->strikes < 2 ? 0 : backoff(health->strikes - 1, SECOND, LONGEST_PROBATION);
}

static void forget_old_trouble(struct nexus *nexus)
{
    struct health *health = &nexus->health;
    if (health->state == HEALTH_WELL &&
        now_of(nexus) - health->troubled_at > MAX(SHORTEST_MEMORY, 2 * probation(health)))
        health->strikes = health->drops = 0;
}

static void set_aside(struct nexus *nexus, enum health_state state, const char *reason)
{
    struct lun *lun = nexus->lun;
    struct health *health = &nexus->health;
    if (lun->pool->paths->count == 1 || !lun->info.is_disk)
        return;
    forget_old_trouble(nexus);
    if (health->state == HEALTH_WELL) {
        health->strikes++;
        health->checks = 0;
        lun->pool->counters[COUNT_PATHS_SET_ASIDE]++;
        cache_suspect(nexus);
        lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_WARNING,
                 "the path through %s is set aside until it works again: %s",
                 nexus->path->portal_text, reason);
    }
    if (health->state < HEALTH_FAILING)
        health->check_at = now_of(nexus) + FIRST_CHECK;
    health->state = state;
    health->refusals = 0;
    lun_touch(lun);
}

static void begin_probation(struct nexus *nexus)
{
    struct health *health = &nexus->health;
    health->state = HEALTH_RECOVERING;
    health->check_at = MAX(health->check_at, now_of(nexus) + probation(health));
    lun_touch(nexus->lun);
}

static void bring_back(struct nexus *nexus)
{
    nexus->health.state = HEALTH_WELL;
    nexus->health.troubled_at = now_of(nexus);
    nexus->health.silence = 0;
    lun_emit(nexus->lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO, "the path through %s works again",
             nexus->path->portal_text);
}

void health_worked(struct nexus *nexus, const struct task *task)
{
    struct health *health = &nexus->health;
    health->silence = 0;
    if (task->direction == health->refused)
        health->refusals = 0;
    if (health->state >= HEALTH_FAILING)
        begin_probation(nexus);
}

uint64_t health_unanswered(struct nexus *nexus, uint64_t sent_at)
{
    struct health *health = &nexus->health;
    health->silence += now_of(nexus) - MAX(sent_at, health->silence_counted_to);
    health->silence_counted_to = now_of(nexus);
    return health->silence;
}

void health_failed(struct nexus *nexus, const struct task *task)
{
    if (task->outcome != TASK_ANSWERED && task->outcome != TASK_REJECTED) {
        set_aside(nexus, HEALTH_SILENT, "a command got no answer");
        return;
    }
    struct hf_error error;
    task_error(task, "a command", &error);
    set_aside(nexus, HEALTH_FAILING, error.message);
}

/* A path may refuse only writes, so the reads that it serves meanwhile do not end the run. */
void health_refused(struct nexus *nexus, const struct task *task)
{
    struct health *health = &nexus->health;
    if (health->refusals++ == 0) {
        health->refused = task->direction;
        health->refused_since = now_of(nexus);
    }
    if (health->refusals >= LASTING_REFUSALS &&
        now_of(nexus) - health->refused_since >= LASTING_REFUSAL)
        health_failed(nexus, task);
}

/* A session that goes down with all the others says nothing about its path. */
void health_session_lost(struct nexus *nexus)
{
    struct health *health = &nexus->health;
    if (!lun_is_open(nexus->lun) || !lun_has_usable_nexus(nexus->lun))
        return;
    forget_old_trouble(nexus);
    health->troubled_at = now_of(nexus);
    health->refusals = 0;
    if (++health->drops >= FLAPPING_DROPS || health->state == HEALTH_RECOVERING)
        set_aside(nexus, MAX(health->state, HEALTH_FAILING), "it keeps losing its session");
}

/* An error that is the disk's own shows as well as data does that the path reaches the disk. */
static bool reached_disk(const struct path_command *command)
{
    const struct task *task = &command->task;
    return task_succeeded(task) ||
           (task->outcome == TASK_ANSWERED &&
            (task->status == SCSI_RESERVATION_CONFLICT || sense_blames_disk(&command->sense)));
}

static void checked(struct path_command *command)
{
    struct check *check = CONTAINER_OF(command, struct check, command);
    struct nexus *nexus = check->nexus;
    struct health *health = &nexus->health;
    health->checking = false;
    if (!reached_disk(command)) {
        health->state = command->task.outcome == TASK_TIMED_OUT ? HEALTH_SILENT : HEALTH_FAILING;
        health->check_at = now_of(nexus) + backoff(++health->checks, FIRST_CHECK, SLOWEST_CHECK);
    } else {
        if (health->state >= HEALTH_FAILING)
            begin_probation(nexus);
        if (health->check_at <= now_of(nexus))
            bring_back(nexus);
    }
    lun_touch(nexus->lun);
    free(check);
}

/*
 * TEST UNIT READY would not do, as targets answer it without asking their storage. The block is
 * one that I/O has just reached, so that a bad block keeps no path out.
 */
void health_settle(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    struct health *health = &nexus->health;
    if (health->state == HEALTH_WELL || health->checking || nexus->state != NEXUS_READY ||
        !lun_is_open(lun) || !lun_is_due(lun, health->check_at))
        return;
    struct check *check = calloc(1, sizeof(*check) + lun->info.block_size);
    if (!check) {
        lun_is_due(lun, now_of(nexus) + RETRY_WITHOUT_MEMORY);
        return;
    }
    check->nexus = nexus;
    check->command = (struct path_command){
        .task = {.direction = HF_DATA_IN, .data = check->block, .length = lun->info.block_size},
        .done = checked,
    };
    cdb_read(check->command.task.cdb, lun->good_offset / lun->info.block_size, 1);
    cdb_fit_disk(check->command.task.cdb, lun->device.capacity.blocks);
    health->checking = nexus_send(nexus, &check->command);
    if (!health->checking)
        free(check);
}
