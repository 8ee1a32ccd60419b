/* Sets SO_RCVLOWAT, so that a payload which arrives in many packets costs one wake-up. */
#include "net/low_water.h"

#include <sys/socket.h>

/* Bytes below the mark go unseen for this long, and they are what shows a slow link to be alive. */
#define PATIENCE (20 * MILLISECOND)

enum {
    ANY_BYTE = 1,
    LEAST_WORTH_AWAITING = 32 * KIB,
};

static void set_mark(struct low_water *low_water, uint32_t mark)
{
    if (mark != low_water->mark &&
        setsockopt(low_water->socket->fd, SOL_SOCKET, SO_RCVLOWAT, &mark, sizeof(mark)) == 0)
        low_water->mark = mark;
    const uint64_t limit = loop_now(low_water->loop) + PATIENCE;
    timer_set(low_water->loop, &low_water->patience, low_water->mark == ANY_BYTE ? NEVER : limit);
}

static void patience_ended(struct timer *timer)
{
    set_mark(CONTAINER_OF(timer, struct low_water, patience), ANY_BYTE);
}

void low_water_init(struct low_water *low_water, struct loop *loop, const struct watch *socket)
{
    *low_water = (struct low_water){.loop = loop, .socket = socket, .mark = ANY_BYTE};
    timer_init(&low_water->patience, patience_ended);
}

void low_water_await(struct low_water *low_water, uint32_t missing)
{
    set_mark(low_water, missing >= LEAST_WORTH_AWAITING ? missing : ANY_BYTE);
}

void low_water_forget(struct low_water *low_water)
{
    low_water->mark = ANY_BYTE;
    timer_cancel(&low_water->patience);
}
