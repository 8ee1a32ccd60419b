/* Joins the running login if it is the one that was asked for, or takes its lock. */
#include "client/join.h"

#include <string.h>

#include "client/control_client.h"
#include "config/known_disks.h"
#include "config/same_portal.h"
#include "os/progress.h"
#include "service/control_protocol.h"

static bool has_setting(const json_t *running, const char *name, const char *value)
{
    json_auto_t *wanted = json_pack("[s, o]", name, text_json(value));
    const json_t *settings = json_object_get(running, "settings");
    for (size_t i = 0; i < json_array_size(settings); i++) {
        if (json_equal(json_array_get(settings, i), wanted))
            return true;
    }
    return false;
}

static bool has_text(const json_t *running, const char *field, const char *value)
{
    json_auto_t *wanted = text_json(value);
    return json_equal(json_object_get(running, field), wanted);
}

static bool goes_through(const json_t *running, const char *portal)
{
    const json_t *portals = json_object_get(running, "portals");
    for (size_t i = 0; i < json_array_size(portals); i++) {
        const char *own = json_string_value(json_array_get(portals, i));
        if (own && is_same_portal(own, portal))
            return true;
    }
    return has_setting(running, "portal", portal);
}

/* Going on would give the caller a writable disk, or no socket where it expects one. */
static enum hf_status check_essentials(const struct settings *wanted, const json_t *running,
                                       struct hf_error *error)
{
    const char *read_only = settings_get(wanted, "read-only");
    const char *socket = settings_get(wanted, "nbd-socket");
    if (read_only && strcmp(read_only, "yes") == 0 && !has_setting(running, "read-only", "yes"))
        return error_set(error, HF_ERR_BUSY,
                         "a login to this target is running without --read-only; log out first");
    if (socket && !has_text(running, "nbd_socket", socket))
        return error_set(error, HF_ERR_BUSY,
                         "a login to this target is serving on another socket; use that one "
                         "('holdfast status' shows it), or log out first");
    return HF_OK;
}

static void mention_unapplied(const struct settings *wanted, const json_t *running)
{
    if (!settings_get(wanted, "read-only") && has_setting(running, "read-only", "yes"))
        notice("the running login is read-only; log out first to change that");
    for (size_t i = 0; i < wanted->count; i++) {
        const struct setting *item = &wanted->items[i];
        const struct setting_type *type = setting_type_find(item->name);
        if ((type->flags & (SETTING_IS_SECRET | SETTING_NAMES_LOGIN | SETTING_IS_PATH)) ||
            setting_holds_secret(item) || has_setting(running, item->name, item->value))
            continue;
        notice("the running login was made without --%s%s%s, and stays as it is; log out first to "
               "change that",
               item->name, type->value ? " " : "", type->value ? item->value : "");
    }
}

/* The running login may have been made by URL, or under another name. */
static enum hf_status check_disks(const struct destination *destination, const json_t *running,
                                  struct hf_error *error)
{
    json_t *seen = json_object_get(running, "wwids");
    if (!destination->saved_name || !seen)
        return HF_OK;
    json_auto_t *known = NULL;
    const enum hf_status status = saved_wwids_load(destination, &known, error);
    const char *lun;
    json_t *wwid;
    json_object_foreach(known, lun, wwid) {
        const json_t *other = json_object_get(seen, lun);
        if (other && !json_equal(other, wwid) &&
            (!destination->has_lun || destination->lun == strtoull(lun, NULL, 10)))
            return saved_wwids_refuse(destination, lun, json_string_value(wwid), error);
    }
    return status == HF_OK && goes_through(running, destination->portal)
               ? saved_wwids_add(destination, seen, error)
               : status;
}

static enum hf_status compare(const struct destination *destination, enum join_purpose purpose,
                              const json_t *running, struct hf_error *error)
{
    /* It may be another portal of the same target, or a clone that has the same name. */
    const json_t *portals = json_object_get(running, "portals");
    const char *first = json_string_value(json_array_get(portals, 0));
    if (first && !goes_through(running, destination->portal)) {
        if (purpose != JOIN_BRIEFLY)
            return error_set(error, HF_ERR_BUSY,
                             "a login to a target of this name is running, but through %s; name "
                             "that portal, or log out first, or give --instance if this is "
                             "another server",
                             first);
        notice("using the running login to %s, which goes to %s", destination->target_name, first);
    }
    enum hf_status status = check_disks(destination, running, error);
    if (status != HF_OK || purpose == JOIN_BRIEFLY)
        return status;
    status = check_essentials(&destination->settings, running, error);
    if (status == HF_OK)
        mention_unapplied(&destination->settings, running);
    return status;
}

enum hf_status join_or_lock(const struct destination *destination, enum join_purpose purpose,
                            struct login_lock *lock, struct hf_error *error)
{
    json_auto_t *arguments = json_pack("{s:b}", "stay", purpose == JOIN_TO_STAY);
    if (!arguments)
        return error_no_memory(error);
    struct wait wait = wait_begin(2 * destination->timeout);
    do {
        enum hf_status status = lock_try(lock, destination->id, error);
        if (status != HF_OK || lock->fd >= 0)
            return status;

        json_auto_t *running = NULL;
        status = client_call(destination->id, "join", arguments, wait_remaining(&wait), &running,
                             NULL, error);
        if (status == HF_OK)
            return compare(destination, purpose, running, error);
        /* Asking twice does no harm, so a process that died meanwhile is no failure. */
        if (status != HF_ERR_NOT_FOUND && status != HF_ERR_UNREACHABLE)
            return status;
        wait_pause(&wait);
    } while (wait_continues(&wait, "another command that is using %s", destination->target_name));

    return error_set(error, HF_ERR_BUSY,
                     "another command (pid %d) is using %s; try again when it has finished",
                     lock_holder(destination->id).pid, destination->target_name);
}
