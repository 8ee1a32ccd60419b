/* Joins a disk to its target and to its reservation upkeep. */
#include "target/lun.h"

static void emit(void *user, enum hf_event_type type, enum hf_level level, const char *text)
{
    struct hf_lun *lun = user;
    const struct hf_event event = {
        .type = type,
        .level = level,
        .target = lun->target,
        .lun = lun->published ? lun : NULL,
    };
    context_emit(lun->target->context, event, "%s", text);
}

static void published(void *user)
{
    struct hf_lun *lun = user;
    lun->published = true;
    lun_table_publish(&lun->target->luns, lun);
}

static void settled(void *user)
{
    struct hf_lun *lun = user;
    if (!list_is_empty(&lun->target->calls))
        waker_wake(&lun->target->waker);
}

static void noted(void *user, const char *text)
{
    const struct hf_lun *lun = user;
    const struct target_notes *notes = &lun->target->notes;
    if (notes->changed)
        notes->changed(notes->user, lun->number, text);
}

static void list_changed(void *user, struct path *path)
{
    struct hf_lun *lun = user;
    scan_request(&lun->target->scans[path->index]);
}

static void admit(void *user, struct nexus *nexus)
{
    struct hf_lun *lun = user;
    reservation_admit(&lun->reservation, nexus);
}

static bool conflict(void *user, struct nexus *nexus)
{
    struct hf_lun *lun = user;
    return reservation_conflict(&lun->reservation, nexus);
}

static void attention(void *user, struct nexus *nexus, const struct sense *sense)
{
    struct hf_lun *lun = user;
    reservation_attention(&lun->reservation, nexus, sense);
}

static bool has_key(void *user)
{
    const struct hf_lun *lun = user;
    return lun->reservation.registration.state != HF_PR_UNREGISTERED;
}

const struct lun_events target_lun_events = {
    .emit = emit,
    .published = published,
    .settled = settled,
    .noted = noted,
    .list_changed = list_changed,
    .admit = admit,
    .conflict = conflict,
    .has_key = has_key,
    .attention = attention,
};

struct hf_lun *target_lun_new(struct hf_target *target, const uint8_t address[LUN_SIZE],
                              uint64_t number, const struct expected_disk *expected)
{
    struct hf_lun *lun = calloc(1, sizeof(*lun));
    if (!lun)
        return NULL;
    lun->target = target;
    lun->number = number;
    memcpy(lun->address, address, LUN_SIZE);
    lun->block = lun_new(&target->pool, address, number, expected, lun);
    if (!lun->block) {
        free(lun);
        return NULL;
    }
    target_notes_recall(&target->notes, lun);
    reservation_open(&lun->reservation, lun->block, target->waker.loop, &target->options);
    return lun;
}

void target_lun_free(struct hf_lun *lun)
{
    lun_free(lun->block);
    free(lun);
}

const struct hf_lun_info *hf_lun_info(struct hf_lun *lun)
{
    return lun ? lun_info(lun->block) : NULL;
}

const char *hf_lun_path_state(const struct hf_lun *lun, size_t path)
{
    return lun ? lun_path_state(lun->block, path) : NULL;
}
