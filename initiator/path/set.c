/* The life of a set of paths, from finding them to closing them. */
#include "path/set.h"

static void settle(struct waker *waker)
{
    struct path_set *set = CONTAINER_OF(waker, struct path_set, waker);
    if (set->state == PATHS_LOCATING && set->failure.status == HF_OK) {
        topology_settle(set);
        if (set->topology.state == TOPOLOGY_KNOWN) {
            set->state = PATHS_STARTED;
            EACH_PATH(path, set)
                path_start(path);
        }
    }
    if (set->state == PATHS_STARTED || set->state == PATHS_SERVING) {
        reinstatement_settle(set);
        EACH_PATH(path, set)
            path_settle(path);
    }
    set->events->settled(set->user);
}

void paths_init(struct path_set *set, struct hf_context *context, const struct hf_options *options,
                const struct path_events *events, void *user)
{
    set->context = context;
    set->options = options;
    set->events = events;
    set->user = user;
    waker_init(&set->waker, context_loop(context), settle);
}

static void enter(struct path_set *set, enum path_set_state state)
{
    set->state = state;
    waker_wake(&set->waker);
}

void paths_start(struct path_set *set)
{
    enter(set, PATHS_LOCATING);
}

void paths_serve(struct path_set *set)
{
    set->serving_since = paths_now(set);
    enter(set, PATHS_SERVING);
}

void paths_leave(struct path_set *set)
{
    enter(set, PATHS_ENDING);
    reinstatement_cancel(set);
    EACH_PATH(path, set)
        path_leave(path);
}

void paths_close(struct path_set *set)
{
    set->state = PATHS_ENDING;
    topology_cancel(set);
    reinstatement_cancel(set);
    EACH_PATH(path, set)
        path_close(path);
    waker_cancel(&set->waker);
}

void paths_set_segment_length(struct path_set *set, uint32_t length)
{
    EACH_PATH(path, set) {
        if (path->session)
            session_set_segment_length(path->session, length);
    }
}
