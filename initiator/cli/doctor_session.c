/* The doctor's checks of a session: paths, authentication, digests and transfer sizes. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/doctor.h"
#include "os/progress.h"

enum {
    SMALL_SEGMENT = 32 * 1024
};

/* Returns NULL when none is up. */
static const struct hf_path_info *working_path(const struct doctor *doctor, size_t *index)
{
    const struct hf_path_info *path = NULL;
    for (*index = 0; (path = hf_target_path(doctor->target, *index)); ++*index)
        if (path->state == HF_PATH_UP)
            break;
    return path;
}

struct hf_key_info doctor_key(const struct doctor *doctor, const char *name)
{
    size_t path = 0;
    working_path(doctor, &path);
    const struct hf_key_info *key = NULL;
    for (size_t i = 0; (key = hf_target_key(doctor->target, path, i)); i++)
        if (strcmp(key->name, name) == 0)
            return *key;
    return (struct hf_key_info){0};
}

int32_t doctor_portal_group(const struct doctor *doctor)
{
    size_t index = 0;
    const struct hf_path_info *path = working_path(doctor, &index);
    return path ? path->portal_group : 1;
}

static bool is_undecided(const struct doctor *doctor)
{
    const struct hf_path_info *path = NULL;
    for (size_t i = 0; (path = hf_target_path(doctor->target, i)); i++)
        if (path->state == HF_PATH_CONNECTING && !*path->last_error)
            return true;
    return false;
}

/* Returns how many are up. */
static size_t check_reachability(struct doctor *doctor)
{
    struct wait wait = wait_begin(doctor->destination->timeout);
    while (is_undecided(doctor) && wait_continues(&wait, "the other paths"))
        hf_context_dispatch(doctor->context, wait_slice_ms(&wait));

    size_t up = 0;
    const struct hf_path_info *path = NULL;
    for (size_t i = 0; (path = hf_target_path(doctor->target, i)); i++) {
        up += path->state == HF_PATH_UP;
        if (path->state == HF_PATH_UP)
            doctor_find(doctor, "reachability", VERDICT_OK, NULL,
                        "%s answers, as portal group %" PRId32, path->portal, path->portal_group);
        else
            doctor_find(doctor, "reachability", VERDICT_WARNING,
                        "mend this path, or leave its --portal out", "%s does not work: %s",
                        path->portal, *path->last_error ? path->last_error : "no answer");
    }
    return up;
}

static bool is_in_use(const struct doctor *doctor, const struct hf_discovery_entry *entry)
{
    const struct hf_path_info *path = NULL;
    for (size_t i = 0; (path = hf_target_path(doctor->target, i)); i++)
        if (strcmp(path->portal, entry->portal) == 0 || path->portal_group == entry->portal_group)
            return true;
    return false;
}

static void check_paths(struct doctor *doctor, size_t up)
{
    if (up > 1) {
        doctor_find(doctor, "paths", VERDICT_OK, NULL, "%zu paths work", up);
        return;
    }
    char remedy[REMEDY_SIZE] = "give the target a second portal, and add it with --portal";
    struct hf_discovery *found = doctor_discover(doctor);
    const struct hf_discovery_entry *entry = NULL;
    for (size_t i = 0; (entry = hf_discovery_entry(found, i)); i++)
        if (strcmp(entry->target_name, doctor->destination->target_name) == 0 &&
            !is_in_use(doctor, entry))
            break;
    if (entry)
        snprintf(remedy, sizeof(remedy), "the target lists more: add --portal %s, or --multipath",
                 entry->portal);
    hf_discovery_free(found);
    doctor_find(doctor, "paths", VERDICT_NOTE, remedy, "one path: I/O waits while it is down");
}

static void check_authentication(struct doctor *doctor)
{
    size_t index = 0;
    const struct hf_path_info *path = working_path(doctor, &index);
    if (!path)
        return;
    const char *method = path->authentication;
    if (strcmp(method, "none") == 0)
        doctor_find(doctor, "authentication", VERDICT_NOTE,
                    "set up CHAP on the target, and give --user and --secret-file",
                    "none: the target takes this initiator's name on trust");
    else if (!strstr(method, "mutual"))
        doctor_find(doctor, "authentication", VERDICT_NOTE,
                    "for mutual CHAP, give --target-user and --target-secret-file",
                    "%s: the target is not asked who it is", method);
    else
        doctor_find(doctor, "authentication", VERDICT_OK, NULL, "%s", method);
}

static void check_digest(struct doctor *doctor, const char *check, const char *name)
{
    const struct hf_key_info key = doctor_key(doctor, name);
    char remedy[REMEDY_SIZE];
    if (strcmp(key.granted, "CRC32C") == 0) {
        doctor_find(doctor, check, VERDICT_OK, NULL, "CRC32C");
        return;
    }
    if (strcmp(key.offered, "None") == 0)
        snprintf(remedy, sizeof(remedy), "offer it with --%s auto", check);
    else
        doctor_setting_remedy(doctor, name, "CRC32C,None", remedy);
    doctor_find(doctor, check, VERDICT_WARNING, remedy,
                "none: only TCP's checksum stands between damage and the disk");
}

static void check_transfers(struct doctor *doctor)
{
    const uint64_t segment =
        strtoull(doctor_key(doctor, "MaxRecvDataSegmentLength").granted, NULL, 10);
    const uint64_t burst = strtoull(doctor_key(doctor, "MaxBurstLength").granted, NULL, 10);
    const bool small = segment < SMALL_SEGMENT;
    char remedy[REMEDY_SIZE];
    doctor_find(doctor, "transfers", small ? VERDICT_NOTE : VERDICT_OK,
                small ? doctor_setting_remedy(doctor, "MaxRecvDataSegmentLength", "262144", remedy)
                      : NULL,
                "the target takes writes in segments of %s and bursts of %s",
                format_size(segment).text, format_size(burst).text);
}

void doctor_check_session(struct doctor *doctor)
{
    const size_t up = check_reachability(doctor);
    if (up == 0)
        return;
    check_authentication(doctor);
    check_digest(doctor, "header-digest", "HeaderDigest");
    check_digest(doctor, "data-digest", "DataDigest");
    check_transfers(doctor);
    check_paths(doctor, up);
}
