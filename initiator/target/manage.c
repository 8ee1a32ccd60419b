/*
 * The public call for task management.
 *
 * A function goes down every live path in turn. Some concern only the path that they come by; and
 * after the others, a target may drop the commands of our other sessions without a word.
 */
#include "target/manage.h"

#include "target/lun.h"

struct order {
    struct hf_target *target;
    struct hf_lun *lun; /* NULL for the whole target */
    struct management management;
    uint32_t paths; /* still to go down */
    bool running;
    struct hf_error error;
    enum hf_status stopped;
    struct stoppable stoppable;
    hf_done_fn *done; /* NULL once the program has been told */
    void *user;
    struct list link;
};

static void answered(struct management *management, const struct hf_error *error)
{
    struct order *order = CONTAINER_OF(management, struct order, management);
    order->running = false;
    if (error)
        order->error = *error;
    else
        order->error.status = HF_OK;
    if (error || management->function == TMF_TARGET_COLD_RESET)
        order->paths = 0;
    waker_wake(&order->target->waker);
}

static bool send_next(struct order *order)
{
    EACH_PATH(path, &order->target->paths) {
        if (!(order->paths & path_bit(path)) || !path_is_up(path))
            continue;
        order->paths &= ~path_bit(path);
        order->running = true;
        session_manage(path->session, &order->management);
        return true;
    }
    return false;
}

/* A function for one LUN holds back the I/O of that LUN alone. */
static void pause_luns(struct hf_target *target)
{
    EACH_LUN(lun, target) {
        bool paused = false;
        LIST_EACH(order, &target->managements, struct order, link)
            paused |= !order->lun || order->lun == lun;
        lun_set_paused(lun->block, paused);
    }
}

static void tell_program(struct order *order, const struct hf_error *error)
{
    hf_done_fn *done = order->done;
    order->done = NULL;
    stoppable_end(&order->stoppable);
    if (done)
        done(order->user, error);
}

static void stop(struct stoppable *stoppable, enum hf_status why)
{
    struct order *order = CONTAINER_OF(stoppable, struct order, stoppable);
    order->stopped = why;
    order->paths = 0;
    waker_wake(&order->target->waker);
}

/* One that has been sent stays in the list, and keeps I/O paused, until it is answered. */
static void report_stopped(struct hf_target *target)
{
    LIST_EACH(order, &target->managements, struct order, link) {
        if (order->stopped == HF_OK)
            continue;
        struct hf_error error;
        error_set(&error, order->stopped,
                  "the reset was not waited for: %s; it may still take effect",
                  stop_reason(order->stopped));
        tell_program(order, &error);
    }
}

void manage_settle(struct hf_target *target)
{
    report_stopped(target);
    while (!list_is_empty(&target->managements)) {
        struct order *order = CONTAINER_OF(target->managements.next, struct order, link);
        if (order->running || send_next(order))
            return;
        list_remove(&order->link);
        pause_luns(target);
        if (target->state == TARGET_CLOSED)
            error_set(&order->error, HF_ERR_CANCELLED, "the target was closed");
        tell_program(order, order->error.status == HF_OK ? NULL : &order->error);
        free(order);
    }
}

/* Returns what is wrong with the call, or NULL. */
static const char *fault_of(const struct hf_target *target, const struct hf_lun *lun,
                            enum hf_management function)
{
    if (function < HF_ABORT_TASK_SET || function > HF_TARGET_COLD_RESET)
        return "the task management function is unknown";
    if ((function <= HF_LUN_RESET) != (lun != NULL))
        return lun ? "a target reset takes no LUN" : "that function needs a LUN";
    if (lun && lun->target != target)
        return "the LUN belongs to another target";
    return target->state < TARGET_OPEN ? "the target has not logged in yet" : NULL;
}

enum hf_status hf_manage_async(struct hf_target *target, struct hf_lun *lun,
                               enum hf_management function, hf_done_fn *done, void *user)
{
    const enum hf_status status = target_check_call(target, done);
    if (status != HF_OK)
        return status;
    const char *fault = fault_of(target, lun, function);
    if (fault)
        return call_refuse(target->context, HF_ERR_USAGE, "%s", fault);
    struct order *order = malloc(sizeof(*order));
    if (!order)
        return call_lacks_memory(target->context);
    *order = (struct order){
        .target = target,
        .lun = lun,
        .management = {.function = (enum tmf_function)function, .done = answered},
        .done = done,
        .user = user,
    };
    if (lun)
        memcpy(order->management.lun, lun->address, LUN_SIZE);
    EACH_PATH(path, &target->paths) {
        if (!lun || nexus_is_identified(lun_nexus(lun->block, path->index)))
            order->paths |= path_bit(path);
    }
    error_set(&order->error, HF_ERR_UNREACHABLE, "no path to the %s is up; try again later",
              lun ? "LUN" : "target");
    list_append(&target->managements, &order->link);
    stoppable_begin(&order->stoppable, target->context, user, stop);
    pause_luns(target);
    waker_wake(&target->waker);
    return HF_OK;
}

enum hf_status hf_manage(struct hf_target *target, struct hf_lun *lun, enum hf_management function,
                         struct hf_error *error)
{
    return WAIT_ON_TARGET(target, error, hf_manage_async, target, lun, function);
}
