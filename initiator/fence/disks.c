/* Finds and opens the disks that the agent acts on. */
#include "fence/disks.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "cli/output.h"
#include "client/local_name.h"
#include "config/reservation_keys.h"
#include "config/same_portal.h"
#include "config/secret.h"

static enum hf_status resolve(struct disk *disk, const char *device, const struct settings *flags,
                              struct hf_error *error)
{
    struct destination *destination = &disk->destination;
    const bool is_path = is_local_name(device);
    const enum hf_status status =
        is_path ? local_name_resolve(destination, device, flags, error)
                : destination_resolve(destination, device, DESTINATION_LUN, flags, error);
    if (status != HF_OK)
        return status;
    if (asprintf(&disk->label, "%s/%" PRIu64, destination->saved_name ?: destination->url,
                 destination->lun) < 0) {
        disk->label = NULL;
        return error_no_memory(error);
    }
    disk->given = strdup(is_path ? disk->label : device);
    return disk->given ? HF_OK : error_no_memory(error);
}

enum hf_status disks_add(struct disks *disks, const char *device, const struct settings *flags,
                         struct hf_error *error)
{
    if (disks->count == MAX_DISKS)
        return error_set(error, HF_ERR_USAGE, "devices names more than %d disks", MAX_DISKS);
    struct disk *disk = calloc(1, sizeof(*disk));
    if (!disk)
        return error_no_memory(error);
    disks->items[disks->count++] = disk;
    return resolve(disk, device, flags, error);
}

/* The two would share one login. Were they clones, the second would pass for fenced, unseen. */
static enum hf_status check_one_portal_each(const struct disks *disks, struct hf_error *error)
{
    for (size_t i = 1; i < disks->count; i++) {
        const struct destination *later = &disks->items[i]->destination;
        size_t first = 0;
        while (strcmp(disks->items[first]->destination.id, later->id) != 0)
            first++;
        const char *portal = disks->items[first]->destination.portal;
        if (!is_same_portal(portal, later->portal))
            return error_set(error, HF_ERR_USAGE,
                             "devices names %s at both %s and %s; name one portal, or give two "
                             "targets a name each",
                             later->target_name, portal, later->portal);
    }
    return HF_OK;
}

enum hf_status disks_add_list(struct disks *disks, const char *list, const struct settings *flags,
                              struct hf_error *error)
{
    AUTO_SECRET char *copy = strdup(list ?: "");
    if (!copy)
        return error_no_memory(error);
    enum hf_status status = HF_OK;
    for (char *device = copy; *device && status == HF_OK;) {
        const size_t length = strcspn(device, ", \t");
        const char separator = device[length];
        device[length] = '\0';
        if (length > 0)
            status = disks_add(disks, device, flags, error);
        device[length] = separator; /* so that all of the copy is wiped */
        device += length + (separator != '\0');
    }
    if (status == HF_OK && disks->count == 0)
        return error_set(error, HF_ERR_USAGE,
                         "devices is required: the shared disks' URLs, saved names or devices");
    return status == HF_OK ? check_one_portal_each(disks, error) : status;
}

static enum hf_status labelled(const struct disk *disk, enum hf_status status,
                               struct hf_error *error)
{
    return status == HF_OK ? HF_OK
                           : error_set(error, status, "%s: %s", disk->label, error->message);
}

enum hf_status disk_open(struct disks *disks, struct disk *disk, struct hf_error *error)
{
    for (size_t i = 0; i < disks->count && !disk->access; i++) {
        if (strcmp(disks->items[i]->destination.id, disk->destination.id) == 0)
            disk->access = disks->items[i]->access;
    }
    if (disk->access)
        return HF_OK;
    disk->owns_access = true;
    return labelled(disk, access_open(&disk->destination, &disk->access, error), error);
}

enum hf_status disk_ask(const struct disk *disk, enum hf_pr_query query, json_t **result,
                        struct hf_error *error)
{
    return labelled(
        disk, reservations_ask(disk->access, disk->destination.lun, query, result, error), error);
}

enum hf_status disk_read_keys(struct disk *disk, struct hf_error *error)
{
    json_decrefp(&disk->keys);
    return disk_ask(disk, HF_PR_READ_KEYS, &disk->keys, error);
}

enum hf_status disk_test(struct disk *disk, uint32_t tests, struct hf_error *error)
{
    json_decrefp(&disk->keys);
    return labelled(
        disk, reservations_test(disk->access, disk->destination.lun, tests, &disk->keys, error),
        error);
}

enum hf_status disk_read_type(const struct disk *disk, enum hf_pr_type *type,
                              struct hf_error *error)
{
    json_auto_t *result = NULL;
    const enum hf_status status = disk_ask(disk, HF_PR_READ_RESERVATION, &result, error);
    *type = result_type(result);
    return status;
}

enum hf_status disk_saves_keys(const struct disk *disk, bool *saves, struct hf_error *error)
{
    json_auto_t *result = NULL;
    const enum hf_status status = disk_ask(disk, HF_PR_CAPABILITIES, &result, error);
    *saves = flag_at(result, "aptpl_active");
    return status;
}

enum hf_status disk_change(const struct disk *disk, struct hf_pr_request request,
                           struct hf_error *error)
{
    request.size = sizeof(request);
    return labelled(disk,
                    reservations_change(disk->access, disk->destination.lun, &request, NULL, error),
                    error);
}

bool disk_has_own_key(const struct disk *disk)
{
    const char *state = text_at(json_object_get(disk->keys, "this_node"), "state");
    return strcmp(state, registration_state_name(HF_PR_REGISTERED)) == 0 &&
           result_lists(disk->keys, result_own_key(disk->keys));
}

/*
 * Nodes may list the disks in any order, and reach them by other portals and LUN numbers; the WWID
 * is what they share. The rest parts disks whose WWIDs are missing or repeated, as tgt's are.
 */
static int compare_disks(const void *left, const void *right)
{
    const struct disk *a = *(struct disk *const *)left;
    const struct disk *b = *(struct disk *const *)right;
    return strcmp(text_at(a->keys, "wwid"), text_at(b->keys, "wwid"))
               ?: strcasecmp(a->destination.target_name, b->destination.target_name)
               ?: (a->destination.lun > b->destination.lun) - (a->destination.lun < b->destination.lun);
}

enum hf_status disks_open(struct disks *disks, struct hf_error *error)
{
    for (size_t i = 0; i < disks->count; i++) {
        enum hf_status status = disk_open(disks, disks->items[i], error);
        if (status == HF_OK)
            status = disk_read_keys(disks->items[i], error);
        if (status != HF_OK)
            return status;
    }
    qsort(disks->items, disks->count, sizeof(struct disk *), compare_disks);
    return HF_OK;
}

void disks_clear(struct disks *disks)
{
    for (size_t i = 0; i < disks->count; i++) {
        struct disk *disk = disks->items[i];
        if (disk->owns_access)
            access_close(&disk->access);
        destination_clear(&disk->destination);
        secret_free(&disk->given);
        free(disk->label);
        json_decref(disk->keys);
        free(disk);
    }
    disks->count = 0;
}
