/* Tells this initiator's registrations from others' in the answer to READ FULL STATUS. */
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "reservation/job.h"

static const char isid_separator[] = ",i,0x";

void pr_port_name(const struct pr_job *job, char name[PR_MAX_TRANSPORT_ID])
{
    const uint8_t *isid = nexus_path(job->nexus)->isid;
    snprintf(name, PR_MAX_TRANSPORT_ID, "%s%s%02x%02x%02x%02x%02x%02x",
             job->pr->options->session.initiator_name, isid_separator, isid[0], isid[1], isid[2],
             isid[3], isid[4], isid[5]);
}

/* What follows this initiator's name in the entry; NULL if it has another name. */
static const char *after_own_name(const struct pr_job *job, const struct hf_pr_entry *entry)
{
    const char *name = job->pr->options->session.initiator_name;
    const size_t length = strlen(name);
    if (strncasecmp(entry->initiator, name, length) != 0)
        return NULL;
    const char *rest = entry->initiator + length;
    return !*rest || *rest == ',' ? rest : NULL;
}

bool pr_parse_own_isid(const struct pr_job *job, const struct hf_pr_entry *entry,
                       uint8_t isid[ISID_SIZE])
{
    const char *rest = after_own_name(job, entry);
    if (!rest || strncmp(rest, isid_separator, strlen(isid_separator)) != 0)
        return false;
    const char *digits = rest + strlen(isid_separator);
    const size_t count = strspn(digits, "0123456789abcdefABCDEF");
    const uint64_t value = strtoull(digits, NULL, 16);
    for (size_t i = 0; i < ISID_SIZE; i++)
        isid[i] = (uint8_t)(value >> 8 * (ISID_SIZE - 1 - i));
    return count == (size_t)2 * ISID_SIZE && !digits[count];
}

/* SPDK gives these keys with their bytes reversed. */
static bool has_own_key(const struct pr_job *job, const struct hf_pr_entry *entry)
{
    const uint64_t key = job->pr->registration.key;
    return entry->key == key || entry->key == __builtin_bswap64(key);
}

static bool is_iscsi_name(const char *name)
{
    return strncasecmp(name, "iqn.", 4) == 0 || strncasecmp(name, "eui.", 4) == 0 ||
           strncasecmp(name, "naa.", 4) == 0;
}

bool pr_key_has_passed_on(const struct pr_job *job)
{
    bool is_listed = false;
    for (size_t i = 0; job->answer == PR_DONE && i < job->report->summary.entries; i++) {
        const struct hf_pr_entry *entry = &job->report->entries[i];
        if (!has_own_key(job, entry))
            continue;
        if (after_own_name(job, entry) || !is_iscsi_name(entry->initiator))
            return false;
        is_listed = true;
    }
    return is_listed;
}

/* SCST gives each ISID with its bytes reversed. */
static bool may_be_isid_of(const struct path *path, const uint8_t isid[ISID_SIZE])
{
    bool is_reversed = true;
    for (size_t i = 0; i < ISID_SIZE; i++)
        is_reversed &= isid[i] == path->isid[ISID_SIZE - 1 - i];
    return is_reversed || memcmp(isid, path->isid, ISID_SIZE) == 0;
}

/* An ISID that is no path's proves nothing, as the device may give it in a way of its own. */
static bool is_of_proven_path(const struct reservation *pr, const uint8_t isid[ISID_SIZE])
{
    uint32_t paths = 0;
    for (uint32_t i = 0; i < lun_path_count(pr->lun); i++) {
        const struct path *path = nexus_path(lun_nexus(pr->lun, i));
        paths |= may_be_isid_of(path, isid) ? path_bit(path) : 0;
    }
    return paths && !(paths & pr->unproven_paths);
}

bool pr_lists_older_registration(const struct pr_job *job)
{
    for (size_t i = 0; job->answer == PR_DONE && i < job->report->summary.entries; i++) {
        const struct hf_pr_entry *entry = &job->report->entries[i];
        uint8_t isid[ISID_SIZE];
        if (has_own_key(job, entry) && pr_parse_own_isid(job, entry, isid) &&
            is_of_proven_path(job->pr, isid))
            return true;
    }
    return false;
}
