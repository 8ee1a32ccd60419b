/*
 * Shares the request buffers among the clients.
 *
 * A client may hold no more than it leaves free, and only one that holds nothing may take whatever
 * fits. If even that fails it makes do with its spare, so it never waits for another client. That
 * is slower, so whoever sits on buffers without moving them meanwhile is dropped.
 */
#include "nbd/internal.h"

#define STALL_LIMIT    (3 * SECOND)
#define STALL_INTERVAL (100 * MILLISECOND)
#define IDLE_INTERVAL  (2 * SECOND)

static struct nbd_server *server_of(struct budget *budget)
{
    return CONTAINER_OF(budget, struct nbd_server, budget);
}

/* Goes by the age of a request, not by the last byte, so that trickling does not help. */
static bool is_stalled(const struct client *client, uint64_t now)
{
    const struct request *reply = LIST_HEAD_ITEM(&client->replies, struct request, link);
    return (reply && client->output_blocked && now - reply->waiting_since >= STALL_LIMIT) ||
           (client->receiving && now - client->receiving->waiting_since >= STALL_LIMIT);
}

static void check_for_stalls(struct timer *timer)
{
    struct nbd_server *server = server_of(CONTAINER_OF(timer, struct budget, stall_check));
    const uint64_t now = loop_now(server->loop);
    struct client *worst = NULL;
    LIST_EACH(client, &server->clients, struct client, link) {
        if (!client->is_kernel && client->buffer_bytes > (worst ? worst->buffer_bytes : 0) &&
            is_stalled(client, now))
            worst = client;
    }
    if (worst)
        client_drop(worst, "it stalled while holding buffers that another client needs");
}

static void check_for_idleness(struct timer *timer)
{
    struct budget *budget = CONTAINER_OF(timer, struct budget, idle_check);
    struct loop *loop = server_of(budget)->loop;
    if (budget->used_lately)
        timer_set(loop, timer, loop_now(loop) + IDLE_INTERVAL);
    else
        arena_trim(&budget->shared);
    budget->used_lately = false;
}

int budget_open(struct budget *budget, size_t limit)
{
    timer_init(&budget->stall_check, check_for_stalls);
    timer_init(&budget->idle_check, check_for_idleness);
    return arena_open(&budget->shared, limit);
}

int budget_open_reserve(struct nbd_server *server)
{
    struct arena *reserve = &server->budget.reserve;
    if (reserve->base)
        return 0;
    const int code = arena_open(reserve, NBD_KERNEL_RESERVE);
    if (code == 0 && !arena_lock(reserve))
        server_warn(server, "cannot lock the kernel device's buffers in memory",
                    "grant CAP_IPC_LOCK or raise RLIMIT_MEMLOCK");
    return code;
}

void budget_close(struct budget *budget)
{
    timer_cancel(&budget->stall_check);
    timer_cancel(&budget->idle_check);
    arena_close(&budget->shared);
    arena_close(&budget->reserve);
}

uint32_t budget_max_payload(const struct budget *budget)
{
    uint32_t payload = NBD_MAX_REQUEST;
    while (payload > budget->shared.size / 2)
        payload /= 2;
    return payload;
}

static uint8_t *take_fairly(struct budget *budget, const struct client *client, size_t length)
{
    struct arena *shared = &budget->shared;
    if (client->is_kernel && length <= budget->reserve.size) {
        /* Memory that is not locked only keeps one device's held I/O from blocking another. */
        uint8_t *buffer = arena_take(&budget->reserve, length);
        if (buffer || client->buffer_bytes > 0)
            return buffer;
    }
    if (client->buffer_bytes > 0 && client->buffer_bytes + 2 * length > shared->size - shared->used)
        return NULL;
    return arena_take(shared, length);
}

static uint8_t *take_spare(struct client *client, uint32_t *length)
{
    struct nbd_server *server = client->server;
    struct timer *stall_check = &server->budget.stall_check;
    if (!timer_is_set(stall_check))
        timer_set(server->loop, stall_check, loop_now(server->loop) + STALL_INTERVAL);
    *length = MIN(*length, NBD_SPARE_SIZE);
    return arena_take(&client->spare, *length);
}

uint8_t *budget_take(struct client *client, uint32_t *length)
{
    uint8_t *buffer = take_fairly(&client->server->budget, client, arena_round(*length));
    if (!buffer)
        return client->buffer_bytes == 0 ? take_spare(client, length) : NULL;
    client->buffer_bytes += arena_round(*length);
    return buffer;
}

void budget_give(struct client *client, const uint8_t *buffer, size_t length)
{
    struct nbd_server *server = client->server;
    struct budget *budget = &server->budget;
    if (arena_holds(&client->spare, buffer)) {
        arena_give(&client->spare, buffer, length);
        return;
    }
    client->buffer_bytes -= arena_round(length);
    if (arena_holds(&budget->reserve, buffer)) {
        arena_give(&budget->reserve, buffer, length);
        return;
    }
    arena_give(&budget->shared, buffer, length);
    budget->used_lately = true;
    if (!timer_is_set(&budget->idle_check))
        timer_set(server->loop, &budget->idle_check, loop_now(server->loop) + IDLE_INTERVAL);
}
