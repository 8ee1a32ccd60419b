/* Like Pacemaker, it never runs "on" and "off" for one node at the same time. */
#include "hosts/cluster.h"

#include "array/array.h"
#include "engine/arena.h"
#include "faults/faults.h"
#include "hosts/agent.h"
#include "judge/judge.h"

#define RETRY_TIME SECOND

struct fence {
    struct order order;
    uint64_t pause;
};

enum {
    FIRST_KEY = 0x6c9d00a1
};

struct node nodes[MAX_HOSTS];
static const char *const action_names[] = {"on", "off", "monitor"};
static uint32_t absentee; /* the place in the nodelist of a node that never runs */

static void promise(struct node *node, enum promise what)
{
    node->promise = what;
    node->promised = tick();
}

static void start(struct order *order, enum order_action action, struct host *host,
                  struct host *subject, void (*done)(struct order *order))
{
    *order = (struct order){action, host, subject, .done = done};
    for (uint32_t i = 0; i < scenario.host_count; i++)
        order->keys[i] = FIRST_KEY + i + (i >= absentee);
    /* Until its first fence, a cluster may not know that it needs this. */
    order->plain_preempt = !scenario.habits.has_preempt_and_abort &&
                           (action == ORDER_OFF || dice_percent(&host->dice, 50));
    if (action != ORDER_MONITOR)
        TELL(DETAIL_BRIEF, host->name, "agent: %s %s begins", action_names[action], subject->name);
    agent_start(order);
}

static void conclude(const struct order *order)
{
    const bool failed = order->error.status != HF_OK;
    TELL(order->action == ORDER_MONITOR ? DETAIL_COMMANDS : DETAIL_BRIEF, order->host->name,
         "agent: %s %s %s%s", action_names[order->action], order->subject->name,
         failed ? "fails: " : "SUCCEEDS", failed ? order->error.message : "");
    judge_order(order);
}

static void monitored(struct order *order)
{
    conclude(order);
    struct host *host = order->host;
    event_set(&nodes[host->index].monitor, now() + dice_time(&host->dice, SECOND, 60 * SECOND));
}

static void monitor(void *subject)
{
    struct host *host = subject;
    if (host->state == HOST_UP)
        start(NEW(struct order), ORDER_MONITOR, host, host, monitored);
    else
        event_set(&nodes[host->index].monitor, now() + 5 * SECOND);
}

static void unfence_anew(struct host *host, uint64_t pause)
{
    struct node *node = &nodes[host->index];
    node->lost_key = tick();
    if (node->promise != PROMISED_ON)
        return;
    promise(node, PROMISED_NOTHING);
    event_set(&node->unfence, now() + pause);
    upset_until(now() + pause);
}

static void unfenced(struct order *order)
{
    struct host *host = order->host;
    struct node *node = &nodes[host->index];
    conclude(order);
    node->is_unfencing = false;
    if (order->error.status != HF_OK || node->lost_key > order->began || host->state != HOST_UP) {
        event_set(&node->unfence, now() + RETRY_TIME);
        return;
    }
    if (node->fenced)
        tally(TALLY_UNFENCES);
    promise(node, PROMISED_ON);
    node->has_joined = true;
    node->key = order->keys[host->index];
    node->keyed = node->promised;
    if (order->began < upsets.nodelist_changed)
        unfence_anew(host, RETRY_TIME);
    workload_resume(host);
}

static void unfence(void *subject)
{
    struct host *host = subject;
    struct node *node = &nodes[host->index];
    if (node->is_unfencing || node->promise == PROMISED_ON)
        return;
    if (host->state != HOST_UP || node->fencers > 0) {
        event_set(&node->unfence, now() + RETRY_TIME / 10);
        return;
    }

    promise(node, PROMISED_NOTHING);
    node->is_unfencing = true;
    node->unfenced = node->promised;
    start(NEW(struct order), ORDER_ON, host, host, unfenced);
}

static void fenced(struct order *order)
{
    struct node *victim = &nodes[order->subject->index];
    conclude(order);
    victim->fencers--;
    victim->was_spared |= order->error.status != HF_OK;
    if (order->error.status == HF_OK && victim->promise != PROMISED_OFF &&
        upsets.released < order->began && !missed_saved_key(order)) {
        promise(victim, PROMISED_OFF);
        victim->fenced = victim->promised;
        victim->may_have_writes = order->warned_of_writes;
        tally(TALLY_FENCES);
    }
    const uint64_t pause = CONTAINER_OF(order, struct fence, order)->pause;
    event_set(&victim->unfence, now() + pause);
    upset_until(now() + pause);
}

static void start_fence(struct host *host, struct host *victim, uint64_t pause)
{
    struct node *node = &nodes[victim->index];
    if (node->is_unfencing || node->fencers == MAX_HOSTS - 1 || host->state != HOST_UP)
        return;

    if (node->promise == PROMISED_ON)
        promise(node, PROMISED_NOTHING);
    node->fencers++;
    victim->upsets++;
    struct fence *fence = NEW(struct fence);
    fence->pause = pause;
    start(&fence->order, ORDER_OFF, host, victim, fenced);
}

void cluster_fence(struct host *victim, struct dice *dice, bool is_duel, uint64_t pause)
{
    const uint32_t count = scenario.host_count;
    struct host *host = &hosts[(victim->index + dice_between(dice, 1, count - 1)) % count];
    start_fence(host, victim, pause);
    if (is_duel)
        start_fence(victim, host, pause);
}

void cluster_forget(struct host *host)
{
    memset(host->stored, 0, sizeof(host->stored));
    memset(host->node_keys, 0, sizeof(host->node_keys));
    host->installation++;
    for (struct life *life = host->life; life; life = life->previous)
        life->lost_state = true;
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        struct reservations *state = &array.disks[lun].reservations;
        for (uint32_t i = 0; i < state->limit; i++)
            state->registrations[i].seen_by &= ~(1U << host->index);
    }
    nodes[host->index].has_joined = false;
    unfence_anew(host, 0);
}

void cluster_lose_key(struct host *host)
{
    unfence_anew(host, dice_time(&host->dice, 100 * MILLISECOND, 20 * SECOND));
}

void cluster_void_fence(struct host *host)
{
    struct node *node = &nodes[host->index];
    if (node->promise == PROMISED_ON)
        return;
    promise(node, PROMISED_NOTHING);
    node->fenced = 0;
}

static void change_key(void *subject)
{
    unfence_anew(subject, 0);
}

void cluster_shorten_nodelist(struct dice *dice)
{
    absentee = MAX_HOSTS;
    EACH_HOST(host) {
        const uint64_t delay = dice_time(dice, 100 * MILLISECOND, 20 * SECOND);
        after(delay, change_key, host);
        upset_until(now() + delay);
    }
}

bool cluster_keys_fit_since(uint64_t since)
{
    EACH_HOST(host) {
        const struct node *node = &nodes[host->index];
        if (upsets.nodelist_changed &&
            (node->keyed < upsets.nodelist_changed || node->keyed > since ||
             node->key != FIRST_KEY + host->index || node->promise != PROMISED_ON))
            return false;
    }
    return true;
}

void cluster_reset(void)
{
    absentee =
        scenario.keys_by_position ? dice_below(&hosts[0].dice, scenario.host_count) : MAX_HOSTS;

    EACH_HOST(host) {
        struct node *node = &nodes[host->index];
        *node = (struct node){.has_joined = !scenario.is_cluster};
        event_init(&node->unfence, unfence, host);
        event_init(&node->monitor, monitor, host);
        if (!scenario.is_cluster)
            continue;
        event_set(&node->monitor, now() + dice_time(&host->dice, SECOND, 10 * SECOND));
        event_set(&node->unfence,
                  now() + dice_time(&host->dice, 10 * MILLISECOND, 200 * MILLISECOND));
    }
}

bool cluster_is_whole(void)
{
    EACH_HOST(host) {
        if (scenario.is_cluster && nodes[host->index].promise != PROMISED_ON)
            return false;
    }
    return true;
}
