/* Searches LUNs and their partitions for the superblocks of one btrfs. */
#include "client/btrfs_members.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "client/control_client.h"
#include "client/login_status.h"
#include "client/lun_read.h"
#include "device/contents.h"
#include "os/files.h"
#include "os/progress.h"

enum {
    HEAD_SIZE = BTRFS_SUPERBLOCK_OFFSET + BTRFS_SUPERBLOCK_SIZE, /* has a partition table too */
    MAX_PARTITIONS = 16,                                         /* the NBD driver's default */
};

struct search {
    const struct destination *destination;
    struct btrfs_members *members;
    size_t settled; /* so many were found attached, and outrank any copy that is not */
    struct lun_reader reader;
    const struct attachment *attachment; /* of the LUN being read, or NULL */
};

static bool is_complete(const struct btrfs_members *members)
{
    return members->count + 1 >= members->own.device_count;
}

/* A snapshot of a member has the member's superblock, and a mix of the two is corrupt. */
static enum hf_status add(struct search *search, uint64_t devid, uint32_t partition,
                          struct hf_error *error)
{
    struct btrfs_members *members = search->members;
    for (size_t i = 0; i < members->count; i++) {
        if (members->others[i].devid != devid)
            continue;
        if (i < search->settled)
            return HF_OK;
        return error_set(error, HF_ERR_WRONG_DISK,
                         "LUN %" PRIu64 " and LUN %" PRIu64 " both claim to be device %" PRIu64
                         " of the btrfs, so one is a copy; have only the right one attached, and "
                         "mount again",
                         members->others[i].volume.lun, search->reader.lun, devid);
    }
    struct found_member *others =
        reallocarray(members->others, members->count + 1, sizeof(*others));
    if (!others)
        return error_no_memory(error);
    members->others = others;
    struct found_member *found = &others[members->count++];
    *found = (struct found_member){
        devid, partition, {.destination = search->destination, .lun = search->reader.lun}};

    const struct attachment *attachment = search->attachment;
    if (attachment && attachment->kind == ATTACHMENT_KERNEL && partition != 0)
        snprintf(found->volume.device, DEVICE_PATH_SIZE, "%sp%" PRIu32, attachment->device,
                 partition);
    else if (attachment)
        memcpy(found->volume.device, attachment->device, DEVICE_PATH_SIZE);
    return HF_OK;
}

static enum hf_status consider(struct search *search, const uint8_t *superblock, uint32_t partition,
                               struct hf_error *error)
{
    const struct btrfs_member *own = &search->members->own;
    struct btrfs_member member;
    if (!btrfs_parse(superblock, &member) || member.devid == own->devid ||
        memcmp(member.file_system, own->file_system, BTRFS_ID_SIZE) != 0)
        return HF_OK;
    return add(search, member.devid, partition, error);
}

/* libblkid wants a file, and gets one of the LUN's size that has only its head. */
static enum hf_status search_partitions(struct search *search, const json_t *lun,
                                        const uint8_t *head, struct hf_error *error)
{
    AUTO_CLOSE const int copy = memfd_create("head", MFD_CLOEXEC);
    if (copy < 0 || write(copy, head, HEAD_SIZE) != HEAD_SIZE ||
        ftruncate(copy, (off_t)number_at(lun, "size")) != 0)
        return error_from_errno(error, errno, "cannot copy a partition table");
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", copy);

    enum hf_status status = HF_OK;
    for (uint32_t number = 1; status == HF_OK && number <= MAX_PARTITIONS; number++) {
        struct byte_range range;
        uint8_t superblock[BTRFS_SUPERBLOCK_SIZE];
        if (contents_partition(path, "the LUN", (uint32_t)number_at(lun, "block_size"), number,
                               &range, NULL) == HF_OK &&
            lun_read(&search->reader, range.offset + BTRFS_SUPERBLOCK_OFFSET, superblock,
                     sizeof(superblock), NULL) == HF_OK)
            status = consider(search, superblock, number, error);
    }
    return status;
}

/* A LUN that cannot be read may be another host's, and does not keep this btrfs from mounting. */
static enum hf_status search_lun(struct search *search, const json_t *login, const json_t *lun,
                                 struct hf_error *error)
{
    if (!status_is_disk(lun) || !has_text_at(lun, "state", "ready") ||
        number_at(lun, "size") < HEAD_SIZE)
        return HF_OK;
    search->reader = (struct lun_reader){text_at(login, "nbd_socket"), number_at(lun, "lun"),
                                         search->destination->timeout};
    AUTO_FREE uint8_t *head = malloc(HEAD_SIZE);
    if (!head)
        return error_no_memory(error);
    if (lun_read(&search->reader, 0, head, HEAD_SIZE, error) != HF_OK) {
        notice("%s, so it is not searched for the btrfs", error->message);
        return HF_OK;
    }
    const enum hf_status status = consider(search, head + BTRFS_SUPERBLOCK_OFFSET, 0, error);
    return status != HF_OK ? status : search_partitions(search, lun, head, error);
}

/* A loop device may stand for only a part of its LUN, and is found among the target's LUNs. */
static enum hf_status search_attached(struct search *search, struct hf_error *error)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = attachments_list(NULL, &list, error);
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        const struct attachment *attachment = &list.items[i];
        json_auto_t *login = NULL;
        if (client_ask_status(attachment->login_id, search->destination->timeout, &login, NULL) !=
            HF_OK)
            continue;
        const json_t *lun = status_find_lun(login, attachment->lun);
        search->attachment = attachment;
        if (has_text_at(lun, "device", attachment->device) &&
            sysfs_number(attachment->device, "loop/offset") == 0)
            status = search_lun(search, login, lun, error);
    }
    search->attachment = NULL;
    return status;
}

static enum hf_status search_target(struct search *search, struct hf_error *error)
{
    const struct destination *destination = search->destination;
    struct btrfs_members *members = search->members;
    json_auto_t *login = NULL;
    enum hf_status status = client_ask_status(destination->id, destination->timeout, &login, error);
    const json_t *luns = json_object_get(login, "luns");
    search->settled = members->count;
    for (size_t i = 0; status == HF_OK && i < json_array_size(luns); i++)
        status = search_lun(search, login, json_array_get(luns, i), error);

    for (size_t i = search->settled; status == HF_OK && i < members->count; i++)
        status =
            volume_attach(&members->others[i].volume, login, members->others[i].partition, error);
    return status;
}

enum hf_status btrfs_members_attach(const struct volume *volume, struct btrfs_members *members,
                                    struct hf_error *error)
{
    struct search search = {.destination = volume->destination, .members = members};
    enum hf_status status = btrfs_read(volume->device, &members->own, error);
    if (status == HF_OK && !is_complete(members))
        status = search_attached(&search, error);
    if (status == HF_OK && !is_complete(members))
        status = search_target(&search, error);
    return status;
}

void btrfs_members_explain(const struct btrfs_members *members, const char *name, int log,
                           struct hf_error *error)
{
    char missing[128];
    if (is_complete(members))
        return;
    if (btrfs_log_find_missing(log, missing, sizeof(missing)))
        error_set(error, HF_ERR_NOT_FOUND,
                  "the btrfs on %s has %" PRIu64 " devices, and %s is missing; map its LUN, attach "
                  "it first if it is on another target, or mount with -o degraded",
                  name, members->own.device_count, missing);
    else
        error_set(error, error->status,
                  "%s; of the btrfs's %" PRIu64 " devices, %zu are LUNs at hand", error->message,
                  members->own.device_count, members->count + 1);
}

void btrfs_members_undo(struct btrfs_members *members)
{
    for (size_t i = 0; i < members->count; i++)
        volume_undo(&members->others[i].volume);
}

void btrfs_members_clear(struct btrfs_members *members)
{
    free(members->others);
    *members = (struct btrfs_members){0};
}
