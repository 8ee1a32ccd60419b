/* Starts a helper process, and has the event loop watch its pipe. */
#include "service/watched_helper.h"

enum hf_status watched_helper_start(struct watched_helper *watched, struct loop *loop,
                                    helper_fn *run, const void *argument, int kept_fd,
                                    struct hf_error *error)
{
    const enum hf_status status = helper_start(&watched->helper, run, argument, kept_fd, error);
    if (status != HF_OK)
        return status;
    watched->loop = loop;
    watched->watch.fd = watched->helper.fd;
    const int code = loop_watch(loop, &watched->watch, EPOLLIN);
    if (code == 0)
        return HF_OK;
    helper_abandon(&watched->helper);
    return error_from_errno(error, code, "cannot watch a child process");
}

bool watched_helper_is_running(const struct watched_helper *watched)
{
    return watched->helper.pid != 0;
}

enum hf_status watched_helper_finish(struct watched_helper *watched, uint64_t *value,
                                     struct hf_error *error)
{
    loop_unwatch(watched->loop, &watched->watch);
    return helper_finish(&watched->helper, value, error);
}

void watched_helper_abandon(struct watched_helper *watched)
{
    if (watched_helper_is_running(watched))
        loop_unwatch(watched->loop, &watched->watch);
    helper_abandon(&watched->helper);
}
