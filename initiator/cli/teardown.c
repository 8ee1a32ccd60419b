/* Runs a detach or an unmount under the attach lock. */
#include "cli/teardown.h"

#include <string.h>

#include "client/attach.h"
#include "client/attach_lock.h"
#include "client/launch.h"
#include "os/progress.h"

enum hf_status teardown_parse(const struct invocation *invocation, struct teardown *teardown,
                              struct hf_error *error)
{
    *teardown = (struct teardown){
        .forced = option_given(invocation, "force"),
        .patience = settings_timeout(&invocation->settings),
    };
    const char *timeout = settings_get(&invocation->settings, "timeout");
    if (timeout && setting_check("timeout", timeout, error) != HF_OK)
        return HF_ERR_USAGE;
    return attach_check_privilege(invocation->command->name, error);
}

static void release_logins(const struct attachments *devices)
{
    for (size_t i = 0; i < devices->count; i++) {
        const char *login_id = devices->items[i].login_id;
        struct hf_error error;
        if ((i == 0 || strcmp(login_id, devices->items[i - 1].login_id) != 0) &&
            launch_release(login_id, &error) != HF_OK)
            notice("warning: %s", error.message);
    }
}

enum hf_status teardown_run(const struct teardown *teardown, const struct attachments *devices,
                            teardown_fn *step, struct hf_error *error)
{
    /* The holder of the lock may be stuck on the very device that force is meant to free. */
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    enum hf_status status =
        teardown->forced ? HF_OK : attach_lock_take(&lock, devices->items->login_id, error);
    if (status == HF_OK)
        status = step(teardown, devices, error);
    if (status == HF_OK)
        release_logins(devices);
    return status;
}
