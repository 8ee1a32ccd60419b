/* The public calls that carry knowledge of a disk from one login to the next. */
#include "target/notes.h"

#include "target/lun.h"

struct known_disk {
    uint64_t number;
    char *wwid, *notes;
    struct list link;
};

static struct known_disk *find(const struct target_notes *notes, uint64_t number)
{
    LIST_EACH(disk, &notes->disks, struct known_disk, link) {
        if (disk->number == number)
            return disk;
    }
    return NULL;
}

/* NULL when memory runs out. */
static struct known_disk *find_or_add(struct target_notes *notes, uint64_t number)
{
    struct known_disk *disk = find(notes, number);
    if (!disk && (disk = calloc(1, sizeof(*disk)))) {
        disk->number = number;
        list_append(&notes->disks, &disk->link);
    }
    return disk;
}

static enum hf_status replace(char **field, const char *text)
{
    char *copy = strdup(text);
    if (!copy)
        return HF_ERR_SYSTEM;
    free(*field);
    *field = copy;
    return HF_OK;
}

enum hf_status hf_target_require_wwid(struct hf_target *target, uint64_t number, const char *wwid)
{
    if (!target || target->state != TARGET_NEW || !wwid || strlen(wwid) >= WWID_SIZE)
        return HF_ERR_USAGE;
    struct known_disk *disk = find_or_add(&target->notes, number);
    return disk ? replace(&disk->wwid, wwid) : HF_ERR_SYSTEM;
}

enum hf_status hf_target_restore_notes(struct hf_target *target, uint64_t number, const char *notes)
{
    if (!target || target->state != TARGET_NEW || !notes)
        return HF_ERR_USAGE;
    struct known_disk *disk = find_or_add(&target->notes, number);
    return disk ? replace(&disk->notes, notes) : HF_ERR_SYSTEM;
}

void hf_target_on_notes(struct hf_target *target, hf_notes_fn *changed, void *user)
{
    if (!target)
        return;
    target->notes.changed = changed;
    target->notes.user = user;
}

void target_notes_recall(const struct target_notes *notes, struct hf_lun *lun)
{
    const struct known_disk *disk = find(notes, lun->number);
    if (disk)
        lun_recall(lun->block, disk->wwid, disk->notes);
}

void target_notes_free(struct target_notes *notes)
{
    LIST_EACH(disk, &notes->disks, struct known_disk, link) {
        free(disk->wwid);
        free(disk->notes);
        free(disk);
    }
}
