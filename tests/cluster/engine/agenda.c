/* The agenda is a sorted list, as it seldom holds more than a few dozen events. */
#include "engine/agenda.h"

#include "engine/arena.h"

static struct list events;
static uint64_t present, ticks;

void agenda_reset(void)
{
    list_init(&events);
    present = EPOCH;
    ticks = 0;
}

uint64_t now(void)
{
    return present;
}

uint64_t tick(void)
{
    return ++ticks;
}

void event_init(struct event *event, happen_fn *happen, void *subject)
{
    *event = (struct event){.when = NEVER, .happen = happen, .subject = subject};
    list_init(&event->link);
}

void event_set(struct event *event, uint64_t when)
{
    list_remove(&event->link);
    event->when = MAX(when, present);
    if (when == NEVER)
        return;
    struct list *later = events.next;
    while (later != &events && CONTAINER_OF(later, struct event, link)->when <= event->when)
        later = later->next;
    list_append(later, &event->link);
}

void after(uint64_t delay, happen_fn *happen, void *subject)
{
    struct event *event = NEW(struct event);
    event_init(event, happen, subject);
    event_set(event, present + delay);
}

bool agenda_step(uint64_t limit)
{
    struct event *event = LIST_HEAD_ITEM(&events, struct event, link);
    if (!event || event->when > limit) {
        present = MAX(present, limit);
        return false;
    }
    present = event->when;
    event_set(event, NEVER);
    event->happen(event->subject);
    return true;
}
