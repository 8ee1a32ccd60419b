/* Restores and stores the library's notes, and holds a saved name to its disks. */
#include "service/disk_module.h"

#include <inttypes.h>
#include <stdio.h>

#include "config/known_disks.h"

struct disks {
    json_t *notes;
    json_t *wwids; /* NULL without a saved name */
    bool is_serving, has_news;
};

struct lun_key {
    char text[sizeof("18446744073709551615")];
};

static struct lun_key key_of(uint64_t number)
{
    struct lun_key key;
    snprintf(key.text, sizeof(key.text), "%" PRIu64, number);
    return key;
}

json_t *disk_module_wwids(const struct service *service)
{
    json_t *wwids = json_object();
    struct hf_lun *lun = NULL;
    for (size_t i = 0; wwids && (lun = hf_target_lun_at(service_target(service), i)); i++) {
        const struct hf_lun_info *info = hf_lun_info(lun);
        if (info->is_disk && *info->wwid &&
            json_object_set_new(wwids, key_of(info->number).text, json_string(info->wwid)) < 0)
            json_decrefp(&wwids);
    }
    return wwids;
}

static void store_notes(struct service *service)
{
    struct disks *disks = service_state(service, &disk_module);
    struct hf_error error;
    if (disk_notes_store(service_destination(service)->id, disks->notes, &error) != HF_OK)
        service_log(service, HF_LEVEL_WARNING,
                    "the next login will not know which paths have the latest writes: %s",
                    error.message);
}

/* A login may bring thousands of LUNs, whose notes are then stored together. */
static void notes_changed(void *user, uint64_t number, const char *notes)
{
    struct service *service = user;
    struct disks *disks = service_state(service, &disk_module);
    disks->has_news = true;
    if (json_object_set_new(disks->notes, key_of(number).text, json_string(notes)) < 0)
        service_log(service, HF_LEVEL_WARNING,
                    "the notes on LUN %" PRIu64 " are lost: out of memory", number);
    else if (disks->is_serving)
        store_notes(service);
}

static enum hf_status before_login(struct service *service, struct hf_error *error)
{
    struct disks *disks = service_state(service, &disk_module);
    const struct destination *destination = service_destination(service);
    struct hf_target *target = service_target(service);
    hf_target_on_notes(target, notes_changed, service);
    enum hf_status status = disk_notes_load(destination->id, &disks->notes, error);
    if (status == HF_OK)
        status = known_disks_give(disks->notes, hf_target_restore_notes, target, error);
    if (status == HF_OK && destination->saved_name)
        status = saved_wwids_load(destination, &disks->wwids, error);
    return status == HF_OK ? known_disks_give(disks->wwids, hf_target_require_wwid, target, error)
                           : status;
}

static void record_wwids(struct service *service)
{
    const struct destination *destination = service_destination(service);
    if (!destination->saved_name)
        return;
    struct hf_error error;
    json_auto_t *seen = disk_module_wwids(service);
    if ((seen ? saved_wwids_add(destination, seen, &error) : error_no_memory(&error)) != HF_OK)
        service_log(service, HF_LEVEL_WARNING, "cannot record which disks %s stands for: %s",
                    destination->saved_name, error.message);
}

static void explain_stopped_luns(struct service *service, json_t *wwids)
{
    const char *number;
    json_t *wwid;
    json_object_foreach(wwids, number, wwid) {
        struct hf_lun *lun =
            hf_target_find_lun(service_target(service), strtoull(number, NULL, 10));
        if (!lun || hf_lun_info(lun)->state != HF_LUN_STOPPED)
            continue;
        struct hf_error error;
        saved_wwids_refuse(service_destination(service), number, json_string_value(wwid), &error);
        service_log(service, HF_LEVEL_ALARM, "%s", error.message);
    }
}

static enum hf_status after_login(struct service *service, struct hf_error *error)
{
    (void)error;
    struct disks *disks = service_state(service, &disk_module);
    if (disks->has_news)
        store_notes(service);
    disks->is_serving = true;
    record_wwids(service);
    explain_stopped_luns(service, disks->wwids);
    return HF_OK;
}

static void on_event(struct service *service, const struct hf_event *event)
{
    const struct disks *disks = service_state(service, &disk_module);
    if (event->type == HF_EVENT_LUN_ADDED && disks->is_serving)
        record_wwids(service);
}

static void release(struct service *service)
{
    struct disks *disks = service_state(service, &disk_module);
    json_decref(disks->notes);
    json_decref(disks->wwids);
}

const struct service_module disk_module = {
    .state_size = sizeof(struct disks),
    .before_login = before_login,
    .after_login = after_login,
    .on_event = on_event,
    .release = release,
};
