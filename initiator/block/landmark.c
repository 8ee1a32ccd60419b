/* Placing landmarks, following this host's writes to them, and reading them. */
#include "block/landmark.h"

#include "base/digest64.h"
#include "block/internal.h"

uint32_t landmark_room(const struct lun *lun)
{
    const uint32_t blocks = MAX(1, LANDMARK_SIZE / lun->info.block_size);
    return MIN(blocks, lun->device.limits.transfer ?: blocks) * lun->info.block_size;
}

void landmarks_place(struct lun *lun, struct landmark landmarks[LANDMARK_COUNT])
{
    const uint64_t size = lun->info.size;
    const uint32_t length = (uint32_t)MIN(landmark_room(lun), size);
    /* Partition tables and most superblocks; LVM and md; btrfs; the first partition; a GPT's copy.
     */
    const uint64_t offsets[LANDMARK_COUNT - WRITTEN_LANDMARKS] = {
        0, 4 * (uint64_t)KIB, 64 * (uint64_t)KIB, (uint64_t)MIB, size / 2, size - length,
    };
    for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
        const uint64_t offset = offsets[i] - offsets[i] % lun->info.block_size;
        if (offset + length <= size)
            landmarks[WRITTEN_LANDMARKS + i] =
                (struct landmark){.offset = offset, .length = length, .is_firm = true};
    }
    /* One from an earlier process may no longer fit the disk. */
    for (struct landmark *old = landmarks; old < landmarks + WRITTEN_LANDMARKS; old++) {
        if (old->length > length || old->offset > size - old->length ||
            (old->offset | old->length) % lun->info.block_size != 0)
            *old = (struct landmark){0};
    }
}

bool bytes_are_blank(const uint8_t *bytes, size_t length)
{
    return (bytes[0] == 0 || bytes[0] == UINT8_MAX) && memcmp(bytes, bytes + 1, length - 1) == 0;
}

bool landmark_is_touched(const struct landmark *landmark, const struct request *request)
{
    return landmark->length > 0 && request->first_byte < landmark->offset + landmark->length &&
           landmark->offset < request->end_byte;
}

uint32_t landmark_writers(const struct lun *lun, const struct landmark *landmark)
{
    uint32_t count = 0;
    LIST_EACH(writer, &lun->queues.writers, struct request, writer_link)
        count += landmark_is_touched(landmark, writer);
    return count;
}

/* False when the request alone does not tell what the landmark will hold. */
static bool foresee(const struct request *request, const struct landmark *landmark,
                    uint64_t *digest)
{
    if ((request->kind != REQUEST_WRITE && request->kind != REQUEST_ZERO) ||
        request->offset > landmark->offset ||
        request->offset + request->length < landmark->offset + landmark->length)
        return false;
    uint8_t bytes[MAX_BLOCK_SIZE];
    if (request->kind == REQUEST_WRITE)
        request_copy(request, landmark->offset - request->offset, bytes, landmark->length);
    *digest = digest64(request->kind == REQUEST_WRITE ? bytes : request->lun->pool->zeroes,
                       landmark->length);
    return true;
}

bool landmarks_write_begins(struct landmark landmarks[LANDMARK_COUNT],
                            const struct request *request)
{
    bool undone = false;
    for (struct landmark *landmark = landmarks; landmark < landmarks + LANDMARK_COUNT; landmark++) {
        if (!landmark_is_touched(landmark, request))
            continue;
        const bool is_foreseen = foresee(request, landmark, &landmark->coming);
        if (landmark->shows_write && (!is_foreseen || landmark->coming == landmark->before)) {
            landmark->shows_write = landmark->is_recent = false;
            undone = true;
        }
        /* Of two writes that are under way together, either may land last. */
        const bool decides = is_foreseen && landmark_writers(request->lun, landmark) == 1;
        landmark->writer = decides ? request : NULL;
        landmark->is_known = landmark->is_firm = false;
        landmark->changes++;
    }
    return undone;
}

void landmarks_write_ends(struct landmark landmarks[LANDMARK_COUNT], const struct request *request,
                          bool succeeded)
{
    for (struct landmark *landmark = landmarks; landmark < landmarks + LANDMARK_COUNT; landmark++) {
        if (!landmark_is_touched(landmark, request))
            continue;
        landmark->is_known = succeeded && landmark->writer == request;
        landmark->is_firm = false;
        landmark->digest = landmark->coming;
        landmark->writer = NULL;
        landmark->changes++;
    }
}

struct reading {
    struct path_command command;
    struct nexus *nexus;
    struct reading **handle; /* NULL once it is abandoned */
    reading_fn *done;
    void *user;
    uint8_t bytes[];
};

static enum reading_result result_of(const struct path_command *command)
{
    const struct task *task = &command->task;
    if (task_succeeded(task))
        return task->transferred == task->length ? READING_DONE : READING_REFUSED;
    const bool is_the_disks =
        task->status == SCSI_RESERVATION_CONFLICT || sense_blames_disk(&command->sense);
    return task->outcome == TASK_ANSWERED && is_the_disks ? READING_REFUSED : READING_FAILED;
}

/* While no path carries I/O, nothing else would show that the one to take over is sick. */
static void blame_path(struct nexus *nexus, const struct path_command *command)
{
    if (result_of(command) == READING_FAILED && nexus_is_active(nexus) &&
        !sense_is_not_ready(&command->sense) && !lun_has_usable_nexus(nexus->lun))
        health_failed(nexus, &command->task);
}

static void answered(struct path_command *command)
{
    struct reading *reading = CONTAINER_OF(command, struct reading, command);
    blame_path(reading->nexus, command);
    if (reading->handle) {
        *reading->handle = NULL;
        reading->done(reading->user, reading->nexus, result_of(command), reading->bytes);
    }
    free(reading);
}

bool reading_start(struct nexus *nexus, const struct landmark *landmark, struct reading **handle,
                   reading_fn *done, void *user)
{
    const uint32_t block_size = nexus->lun->info.block_size;
    struct reading *reading = malloc(sizeof(*reading) + landmark->length);
    if (!reading)
        return false;
    *reading = (struct reading){
        .command = {.task = {.direction = HF_DATA_IN,
                             .data = reading->bytes,
                             .length = landmark->length},
                    .repeatable = true,
                    .done = answered},
        .nexus = nexus,
        .handle = handle,
        .done = done,
        .user = user,
    };
    cdb_read(reading->command.task.cdb, landmark->offset / block_size,
             landmark->length / block_size);
    if (!nexus_send(nexus, &reading->command)) {
        free(reading);
        return false;
    }
    *handle = reading;
    return true;
}

void reading_abandon(struct reading **handle)
{
    if (*handle)
        (*handle)->handle = NULL;
    *handle = NULL;
}
