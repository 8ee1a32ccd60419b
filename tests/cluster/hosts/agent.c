/* Stands in for the agent's main(), and for the control socket between the agent and the login. */
#include "hosts/agent.h"

#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <string.h>
#include <ucontext.h>

#include "engine/arena.h"
#include "engine/story.h"
#include "fence/fencing.h"
#include "service/reservation_requests.h"

#ifndef __SANITIZE_ADDRESS__
#define __sanitizer_start_switch_fiber(...)  ((void)0) /* NOLINT(bugprone-reserved-identifier) */
#define __sanitizer_finish_switch_fiber(...) ((void)0) /* NOLINT(bugprone-reserved-identifier) */
#endif

enum {
    STACK_SIZE = 128 * KIB,
    MAX_AGENTS = MAX_HOSTS * (MAX_HOSTS + 1),
};

struct agent {
    struct order *order; /* NULL while it is free */
    struct life *life;
    bool has_ended;
    struct event wake;
    ucontext_t own, world;
    const void *world_stack;
    size_t world_stack_size;
    _Alignas(max_align_t) uint8_t stack[STACK_SIZE];
};

/* A control request. It may be answered after the agent has given it up. */
struct call {
    struct request request;
    struct agent *agent; /* NULL from then on */
    json_t *result;
    struct hf_error error;
};

static struct agent agents[MAX_AGENTS];
static struct agent *running;

static void resume(void *subject)
{
    struct agent *agent = running = subject;
    event_set(&agent->wake, NEVER);
    __attribute__((unused)) void *saved = NULL;
    __sanitizer_start_switch_fiber(&saved, agent->stack, STACK_SIZE);
    swapcontext(&agent->world, &agent->own);
    __sanitizer_finish_switch_fiber(saved, NULL, NULL);
    if (!agent->has_ended)
        return;
    struct order *order = agent->order;
    agent->order = NULL;
    order->done(order);
}

static void yield(struct agent *agent)
{
    __attribute__((unused)) void *saved = NULL;
    __sanitizer_start_switch_fiber(agent->has_ended ? NULL : &saved, agent->world_stack,
                                   agent->world_stack_size);
    swapcontext(&agent->own, &agent->world);
    __sanitizer_finish_switch_fiber(saved, &agent->world_stack, &agent->world_stack_size);
}

static void add_disks(struct fencing *fencing, const struct host *host)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        struct disk *disk = NEW(struct disk);
        disk->destination.initiator_name = host->initiator_name;
        disk->destination.target_name = TARGET_NAME;
        disk->destination.lun = lun;
        disk->label = lun == 0 ? "shared/0" : "shared/1";
        disk->access = (struct access *)running;
        fencing->disks.items[fencing->disks.count++] = disk;
    }
}

static void add_members(struct fencing *fencing, const struct order *order)
{
    struct members *members = &fencing->members;
    members->items = arena_take(MAX_HOSTS * sizeof(struct member));
    members->by_position = scenario.keys_by_position;
    EACH_HOST(host) {
        members->items[members->count++] = (struct member){
            .name = host->name,
            .key = order->keys[host->index],
            .former_key = order->host->node_keys[host->index],
            .is_local = host == order->host,
        };
    }
}

static void act(void)
{
    static enum hf_status (*const actions[])(struct fencing *, struct hf_error *) = {
        [ORDER_ON] = fencing_on, [ORDER_OFF] = fencing_off, [ORDER_MONITOR] = fencing_monitor};
    struct agent *agent = running;
    __sanitizer_finish_switch_fiber(NULL, &agent->world_stack, &agent->world_stack_size);
    struct order *order = agent->order;
    struct fencing *fencing = NEW(struct fencing);
    fencing->key = order->action == ORDER_MONITOR ? 0 : order->keys[order->subject->index];
    fencing->aptpl = scenario.aptpl && !order->host->plan->omits_aptpl;
    fencing->plain_preempt = order->plain_preempt;
    add_disks(fencing, order->host);
    add_members(fencing, order);

    struct hf_error *error = &order->error;
    error->status = disks_open(&fencing->disks, error);
    if (error->status == HF_OK && order->action == ORDER_ON && !order->host->node_keys[0])
        memcpy(order->host->node_keys, order->keys, sizeof(order->keys));
    error->status = error->status ?: actions[order->action](fencing, error);
    if (error->status == HF_OK && order->action == ORDER_ON)
        memcpy(order->host->node_keys, order->keys, sizeof(order->keys));
    for (size_t i = 0; i < fencing->disks.count; i++)
        json_decref(fencing->disks.items[i]->keys);
    agent->has_ended = true;
    yield(agent);
}

static void prepare_stack(struct agent *agent)
{
    getcontext(&agent->own);
    agent->own.uc_stack = (stack_t){.ss_sp = agent->stack, .ss_size = STACK_SIZE};
    makecontext(&agent->own, act, 0);
}

void agent_start(struct order *order)
{
    struct agent *agent = agents;
    while (agent->order)
        agent++;
    agent->order = order;
    agent->life = order->host->life;
    agent->has_ended = false;
    order->began = tick();
    order->began_at = now();
    prepare_stack(agent);
    event_init(&agent->wake, resume, agent);
    event_set(&agent->wake, now());
}

static void ignore(struct order *order)
{
    (void)order;
}

void agents_free(void)
{
    for (struct agent *agent = agents; agent < agents + MAX_AGENTS; agent++) {
        while (agent->order) {
            agent->order->done = ignore;
            resume(agent);
        }
    }
}

static void answered(struct request *request, json_t *result, const struct hf_error *error)
{
    struct call *call = CONTAINER_OF(request, struct call, request);
    json_decref(request->arguments);
    if (!call->agent)
        return;
    call->result = json_incref(result);
    call->error = error ? *error : (struct hf_error){0};
    event_set(&call->agent->wake, now() + dice_time(&call->agent->order->host->dice, 20, 2000));
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wunused-parameter"

/* The real agent would make a login of its own where none runs. This one fails. */
enum hf_status __wrap_access_call(struct access *access, const char *name, json_t *arguments,
                                  json_t **result, struct hf_error *error)
{
    struct agent *agent = running;
    struct host *host = agent->order->host;
    if (host->life != agent->life || host->state != HOST_UP)
        return error_set(error, HF_ERR_CANCELLED, "the login has ended");
    struct call *call = NEW(struct call);
    call->request = (struct request){(struct service *)host, json_incref(arguments), answered};
    call->agent = agent;
    error_set(&call->error, HF_ERR_TIMEOUT, "the login did not answer in time");
    event_set(&agent->wake, now() + 2 * host->plan->login_timeout);
    process_enter(&host->process);
    (strcmp(name, "pr-in") == 0 ? handle_pr_in : handle_pr_out)(&call->request);
    yield(agent);

    call->agent = NULL;
    if (result)
        *result = call->result;
    else
        json_decref(call->result);
    return call->error.status ? error_set(error, call->error.status, "%s", call->error.message)
                              : HF_OK;
}

struct hf_target *__wrap_service_target(struct service *service)
{
    return ((struct host *)service)->target;
}

struct hf_context *__wrap_service_context(struct service *service)
{
    return ((struct host *)service)->context;
}

const struct destination *__wrap_service_destination(struct service *service)
{
    static const struct destination destination = {.target_name = TARGET_NAME};
    return &destination;
}

void __wrap_notice(const char *format, ...) PRINTF_LIKE(1, 2);
void __wrap_notice(const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    running->order->warned_of_preempt |= strstr(text, "lacks PREEMPT AND ABORT") != NULL;
    running->order->warned_of_writes |= strstr(text, "may still land") != NULL;
    TELL(DETAIL_BRIEF, running->order->host->name, "agent: %s", text);
}

enum hf_status __wrap_watchdog_add(const struct disk *disk, struct hf_error *error)
{
    return HF_OK;
}

bool __wrap_target_restores_keys_at_start(const struct disk *disk)
{
    return !scenario.habits.restores_keys_at_login;
}
/* NOLINTEND(bugprone-reserved-identifier) */
