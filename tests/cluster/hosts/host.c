/* A host's processes: their options, logins, events and ends. */
#include "hosts/host.h"

#include <inttypes.h>

#include "array/array.h"
#include "engine/arena.h"
#include "faults/faults.h"
#include "hosts/stored_keys.h"
#include "hosts/workload.h"
#include "judge/judge.h"

struct host hosts[MAX_HOSTS];

static void dispatch(struct host *host)
{
    hf_context_dispatch(host->context, 0);
}

static void note_alarm(struct host *host, struct hf_lun *lun)
{
    struct alarm *alarm = NEW(struct alarm);
    *alarm =
        (struct alarm){host->alarms, tick(), lun ? (uint32_t)hf_lun_info(lun)->number : MAX_LUNS};
    host->alarms = alarm;
}

static void on_event(void *user, const struct hf_event *event)
{
    static const char *const levels[] = {"ALARM: ", "warning: ", "", ""};
    struct host *host = user;
    if (host->state == HOST_DOWN)
        return;
    TELL(DETAIL_BRIEF, host->name, "| %s%s", levels[event->level], event->message);
    if (event->level == HF_LEVEL_ALARM) {
        note_alarm(host, event->lun);
        if (strstr(event->message, "flush failed"))
            host->life->blamed_flush = tick();
        if (strstr(event->message, "refuses this node's writes"))
            host->life->was_locked_out = tick();
        host->life->suspects_twin |= strstr(event->message, "I/O does not move") != NULL;
    }
    host->life->puts_off_proof |= strstr(event->message, "ended unanswered") != NULL;
    if (event->level <= HF_LEVEL_WARNING && host->state == HOST_LOGGING_OUT)
        host->life->warned_on_leaving = true;
    if (event->type == HF_EVENT_RESERVATION)
        keys_store(host, event->lun);
    else if (event->type == HF_EVENT_LUN_ADDED && host->state == HOST_UP)
        keys_restore(host, event->lun);
    judge_event(host, event);
}

static enum hf_status stored_isid(void *user, unsigned path_index, const char *path_name,
                                  uint8_t isid[ISID_SIZE], struct hf_error *error)
{
    (void)path_name, (void)error;
    const struct host *host = user;
    const uint8_t path = (uint8_t)(16U * host->installation + path_index + 1);
    const uint8_t bytes[ISID_SIZE] = {0x80,
                                      (uint8_t)host->index,
                                      host->installation,
                                      host->plan->has_unrelated_isids ? path : 0,
                                      0,
                                      path};
    memcpy(isid, bytes, ISID_SIZE);
    return HF_OK;
}

static void set(struct hf_options *options, const char *name, const char *value)
{
    struct hf_error error;
    if (hf_options_set(options, name, value, &error) != HF_OK)
        convict("usage", NOWHERE, "%s", error.message);
}

static void set_time(struct hf_options *options, const char *name, uint64_t time)
{
    set(options, name, time == NEVER ? "forever" : phrase("%" PRIu64, time / SECOND));
}

static void set_portals(struct hf_options *options, const struct host_plan *plan)
{
    const uint32_t first = (uint32_t)__builtin_ctz(plan->portals);
    set(options, "url", phrase("iscsi://127.0.0.%u/" TARGET_NAME, first + 1));
    if (plan->trusts_wwid)
        set(options, "trust-wwid", "yes");
    if (plan->sessions > 1)
        set(options, "sessions", phrase("%u", plan->sessions));
    if (plan->discovers)
        set(options, "multipath", "yes");
    for (uint32_t i = first + 1; i < scenario.portal_count; i++) {
        if (has_bit(plan->portals, i))
            set(options, "portal", phrase("127.0.0.%u", i + 1));
    }
}

static struct hf_options *options_of(struct host *host)
{
    const struct host_plan *plan = host->plan;
    struct hf_options *options = hf_options_new();
    set(options, "initiator-name", host->initiator_name);
    set_portals(options, plan);
    set_time(options, "ping-interval", plan->ping_interval);
    set_time(options, "ping-timeout", plan->ping_timeout);
    set_time(options, "command-timeout", plan->command_timeout);
    set_time(options, "recovery-timeout", plan->recovery_timeout);
    set_time(options, "timeout", plan->login_timeout);
    set_time(options, "hold", plan->hold);
    if (plan->proof_wait != DEFAULT_PROOF_WAIT)
        set_time(options, "proof-wait", plan->proof_wait);
    if (plan->declares_sharing)
        set(options, "shared", "yes");
    /* As the manual asks for a cluster on a LIO that goes by another name. */
    if (scenario.is_cluster && scenario.habits.aborts_by_holder)
        set(options, "quirk", "lio-abort");
    if (plan->resets_luns)
        set(options, "lun-reset", "yes");
    if (story_detail == DETAIL_PDUS)
        set(options, "trace", "yes");
    hf_options_set_isid_source(options, stored_isid, host);
    return options;
}

struct hf_lun *host_lun(struct host *host, uint32_t number)
{
    if (host->state != HOST_UP)
        return NULL;
    process_enter(&host->process);
    struct hf_lun *lun = hf_target_find_lun(host->target, number);
    if (!lun || !hf_lun_info(lun)->is_disk)
        return NULL;
    if (!host->stored[number].wwid)
        host->stored[number].wwid = phrase("%s", hf_lun_info(lun)->wwid);
    return lun;
}

static void end_process(struct host *host, enum ending ending, uint64_t pause)
{
    host->state = HOST_DOWN;
    host->life->ending = ending;
    host->life->ended = tick();
    process_enter(&host->process);
    hf_target_free(host->target);
    hf_context_free(host->context);
    event_set(&host->process.turn, NEVER);
    host->target = NULL;
    host->context = NULL;
    event_set(&host->boot, pause == NEVER ? NEVER : now() + pause);
}

void host_kill(struct host *host, enum ending ending, uint64_t pause)
{
    if (host->state != HOST_DOWN)
        end_process(host, ending, pause);
    else if (ending == REBOOTED && host->life && host->life->ending == CRASHED)
        host->life->ending = REBOOTED; /* nothing is left to take over */
}

/* A process cannot end from within the library's callback. */
static void leave(void *subject)
{
    const struct io *io = subject;
    struct host *host = io->host;
    if (host->life == io->life && host->state != HOST_DOWN)
        end_process(host, io->kind == IO_LOGIN && io->life->takes_over ? CRASHED : LOGGED_OUT,
                    io->kind == IO_LOGIN ? SECOND : host->pause);
}

static void logged_in(void *user, const struct hf_error *error)
{
    struct io *io = user;
    struct host *host = io->host;
    io_end(io, error);
    if (host->state != HOST_LOGGING_IN)
        return;
    if (error) {
        after(0, leave, io);
        return;
    }
    host->state = HOST_UP;
    for (size_t i = 0; hf_target_lun_at(host->target, i); i++)
        keys_restore(host, hf_target_lun_at(host->target, i));
    workload_resume(host);
}

static void logged_out(void *user, const struct hf_error *error)
{
    io_end(user, error);
    after(0, leave, user);
}

void host_log_out(struct host *host, uint64_t pause)
{
    if (host->state != HOST_UP)
        return;
    host->state = HOST_LOGGING_OUT;
    host->pause = pause;
    host->life->leaving = tick();
    process_enter(&host->process);
    struct io *io = io_begin(host, IO_LOGOUT, NOWHERE);
    io_started(io, hf_logout_async(host->target, logged_out, io));
}

static void store_notes(void *user, uint64_t lun, const char *notes)
{
    struct host *host = user;
    if (host->state != HOST_DOWN)
        host->stored[lun].notes = memcpy(arena_take(strlen(notes) + 1), notes, strlen(notes));
}

static void boot(void *subject)
{
    struct host *host = subject;
    struct life *life = NEW(struct life);
    *life = (struct life){.previous = host->life,
                          .began = tick(),
                          .began_at = now(),
                          .leaving = NEVER,
                          .ended = NEVER};
    life->takes_over = life->previous && life->previous->ending == CRASHED;
    host->life = life;
    host->state = HOST_LOGGING_IN;
    process_init(&host->process, host, dice_split(&host->dice), dispatch);
    process_enter(&host->process);

    struct hf_options *options = options_of(host);
    if (hf_context_new(&host->context, NULL) != HF_OK ||
        hf_target_new(host->context, options, &host->target, NULL) != HF_OK)
        abort();
    hf_options_free(options);
    hf_context_on_event(host->context, on_event, host);
    hf_target_on_notes(host->target, store_notes, host);
    for (uint32_t lun = 0; lun < MAX_LUNS; lun++) {
        if (host->stored[lun].notes)
            hf_target_restore_notes(host->target, lun, host->stored[lun].notes);
        if (host->stored[lun].wwid && life->takes_over)
            hf_target_expect_disk(host->target, lun, host->stored[lun].wwid,
                                  scenario.block_sizes[lun]);
    }
    struct io *io = io_begin(host, IO_LOGIN, NOWHERE);
    io_started(io, hf_login_async(host->target, logged_in, io));
}

void hosts_reset(struct dice *dice)
{
    EACH_HOST(host) {
        const uint32_t index = (uint32_t)(host - hosts);
        *host = (struct host){
            .index = index,
            .name = phrase("host%u", index + 1),
            .initiator_name = phrase("iqn.2026-01.com.example:host%u", index + 1),
            .plan = &scenario.hosts[index],
            .dice = dice_split(dice),
        };
        event_init(&host->boot, boot, host);
        event_set(&host->boot, now() + dice_below(&host->dice, 1000));
    }
}

void hosts_free(void)
{
    EACH_HOST(host)
        host_kill(host, REBOOTED, NEVER);
}

bool host_raised_alarm(const struct host *host, uint32_t lun, uint64_t from, uint64_t to)
{
    for (const struct alarm *alarm = host->alarms; alarm; alarm = alarm->previous) {
        if (alarm->tick > from && alarm->tick < to && (alarm->lun == lun || alarm->lun == MAX_LUNS))
            return true;
    }
    return false;
}

uint64_t host_patience(const struct host *host)
{
    const struct host_plan *plan = host->plan;
    /* A flush may take four command timeouts. */
    const uint64_t for_one_path =
        (upsets.sick_at ? 4 : 1) * plan->command_timeout + 2 * plan->recovery_timeout;
    return plan->ping_interval + plan->ping_timeout + plan->login_timeout + 10 * SECOND +
           for_one_path * plan->sessions * (uint64_t)__builtin_popcount(plan->portals) +
           (plan->proof_wait == NEVER ? 0 : plan->proof_wait);
}

bool host_reaches(const struct host *host, uint32_t portal, uint64_t since)
{
    const struct portal_plan *plan = &scenario.portals[portal];
    const struct route *route = &host->routes[portal];
    return has_bit(host->plan->portals, portal) && !leads_to_twins(plan) &&
           route->refusals + route->silences == 0 && array.stops[plan->controller] == 0 &&
           array.sickness[portal] == HEALTHY && host->troubled_at[portal] <= since;
}

bool host_has_path(const struct host *host, uint32_t lun, uint64_t since)
{
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        const bool is_active = array.disks[lun].access[scenario.portals[i].side] <= NON_OPTIMISED ||
                               scenario.habits.alua == ALUA_EXPLICIT;
        if (is_active && host_reaches(host, i, since))
            return true;
    }
    return false;
}

void hosts_trouble_all(void)
{
    EACH_HOST(host) {
        host->upsets++;
        for (uint32_t i = 0; i < scenario.portal_count; i++)
            host->troubled_at[i] = now();
    }
}
