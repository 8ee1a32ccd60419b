/* What a set's paths come to together: their states, errors, counters and messages. */
#include <stdio.h>

#include "path/set.h"

bool any_path_is(const struct path_set *set, enum path_state state)
{
    EACH_PATH(path, set) {
        if (path->state == state)
            return true;
    }
    return false;
}

bool any_path_has_been_up(const struct path_set *set)
{
    EACH_PATH(path, set) {
        if (path->has_been_up)
            return true;
    }
    return false;
}

const struct hf_error *paths_best_error(const struct path_set *set)
{
    const struct hf_error *best = &set->paths[0].error;
    EACH_PATH(path, set) {
        if (path->error.status != HF_OK && !error_is_silence(&path->error))
            return &path->error;
        if (best->status == HF_OK)
            best = &path->error;
    }
    return best;
}

uint64_t paths_lost_at(const struct path_set *set)
{
    uint64_t last = 0;
    EACH_PATH(path, set)
        last = MAX(last, path->lost_at);
    return MIN(last, paths_now(set));
}

struct hf_counter paths_counter(const struct path_set *set, enum path_counter counter)
{
    static const struct hf_counter counters[PATH_COUNTER_COUNT] = {
        [COUNT_FAILOVER_LOGINS] = {"failover_logins", "Dead sessions ended through another portal",
                                   0},
        [COUNT_REINSTATEMENT_TRIALS] = {"reinstatement_trials",
                                        "Trials of whether a login ends an earlier session", 0},
    };
    struct hf_counter result = counters[counter];
    result.value = set->counters[counter];
    return result;
}

void paths_emit(struct path_set *set, enum hf_event_type type, enum hf_level level,
                const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    set->events->emit(set->user, type, level, text);
}
