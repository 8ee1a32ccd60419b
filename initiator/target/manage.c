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
    struct management management;
    uint32_t paths; /* still to go down */
    bool running;
    struct hf_error error;
    hf_done_fn *done;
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

void manage_settle(struct hf_target *target)
{
    while (!list_is_empty(&target->managements)) {
        struct order *order = CONTAINER_OF(target->managements.next, struct order, link);
        if (order->running || send_next(order))
            return;
        list_remove(&order->link);
        target->pool.paused = !list_is_empty(&target->managements);
        EACH_LUN(lun, target)
            lun_touch(lun->block);
        if (target->state == TARGET_CLOSED)
            error_set(&order->error, HF_ERR_CANCELLED, "the target was closed");
        order->done(order->user, order->error.status == HF_OK ? NULL : &order->error);
        free(order);
    }
}

enum hf_status hf_manage_async(struct hf_target *target, struct hf_lun *lun,
                               enum hf_management function, hf_done_fn *done, void *user)
{
    if (!target || !done || function < HF_ABORT_TASK_SET || function > HF_TARGET_COLD_RESET ||
        (function <= HF_LUN_RESET) != (lun != NULL) || (lun && lun->target != target) ||
        target->state < TARGET_OPEN)
        return HF_ERR_USAGE;
    if (!target_is_open(target))
        return HF_ERR_CANCELLED;
    struct order *order = malloc(sizeof(*order));
    if (!order)
        return HF_ERR_SYSTEM;
    *order = (struct order){
        .target = target,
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
    target->pool.paused = true;
    waker_wake(&target->waker);
    return HF_OK;
}

enum hf_status hf_manage(struct hf_target *target, struct hf_lun *lun, enum hf_management function,
                         struct hf_error *error)
{
    return WAIT_ON_TARGET(target, error, hf_manage_async, target, lun, function);
}
