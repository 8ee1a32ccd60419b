#include "fake_target.h"

#include "base/error.h"

void fake_target_init(struct hf_target *target)
{
    const struct hf_lun_info controller = {.vendor = "", .model = "", .wwid = ""};
    const struct hf_lun_info thin = {.number = 1,
                                     .vendor = "ACME",
                                     .model = "",
                                     .wwid = "naa.01",
                                     .is_disk = true,
                                     .can_discard = true,
                                     .size = UINT64_C(1) << 30,
                                     .block_size = 512};
    struct hf_lun_info read_only = thin;
    read_only.number = 257;
    read_only.read_only = true;
    read_only.physical_block_size = 65536;
    *target = (struct hf_target){
        .luns = {{controller, target}, {thin, target}, {read_only, target}},
        .lun_count = 3,
    };
    list_init(&target->calls);
}

uint8_t fake_byte(uint64_t offset)
{
    return (uint8_t)(offset % 251);
}

static void fill_extents(const struct call *call)
{
    struct hf_extent *extents = (void *)call->buffer;
    size_t count = 0;
    for (; count < *call->extent_count && count * 4096 < call->length; count++)
        extents[count] = (struct hf_extent){4096, count % 2 ? 0 : HF_EXTENT_HOLE | HF_EXTENT_ZERO};
    *call->extent_count = count;
}

void fake_finish(struct call *call, enum hf_status status)
{
    for (uint64_t i = 0; status == HF_OK && call->type == CALL_READ && i < call->length; i++)
        call->buffer[i] = fake_byte(call->offset + i);
    if (status == HF_OK && call->type == CALL_EXTENTS)
        fill_extents(call);
    list_remove(&call->link);
    call->lun->target->call_count--;
    struct hf_error error;
    error_set(&error, status, "the fake failed it");
    call->done(call->user, status == HF_OK ? NULL : &error);
    free(call);
}

void fake_finish_all(struct hf_target *target, enum hf_status status)
{
    LIST_EACH(call, &target->calls, struct call, link)
        fake_finish(call, status);
}

static enum hf_status record(struct hf_lun *lun, struct call call, hf_done_fn *done, void *user)
{
    if (lun->target->refusal != HF_OK)
        return lun->target->refusal;
    struct call *copy = malloc(sizeof(*copy));
    if (!copy)
        return HF_ERR_SYSTEM;
    *copy = call;
    copy->lun = lun;
    copy->done = done;
    copy->user = user;
    list_append(&lun->target->calls, &copy->link);
    lun->target->call_count++;
    return HF_OK;
}

struct hf_lun *hf_target_lun_at(const struct hf_target *target, size_t index)
{
    return index < target->lun_count ? (struct hf_lun *)&target->luns[index] : NULL;
}

struct hf_lun *hf_target_find_lun(const struct hf_target *target, uint64_t number)
{
    for (size_t i = 0; i < target->lun_count; i++) {
        if (target->luns[i].info.number == number)
            return hf_target_lun_at(target, i);
    }
    return NULL;
}

const struct hf_lun_info *hf_lun_info(struct hf_lun *lun)
{
    return &lun->info;
}

enum hf_status hf_read_async(struct hf_lun *lun, void *buffer, size_t length, uint64_t offset,
                             hf_done_fn *done, void *user)
{
    const struct call call = {
        .type = CALL_READ, .buffer = buffer, .length = length, .offset = offset};
    return record(lun, call, done, user);
}

enum hf_status hf_write_async(struct hf_lun *lun, const void *buffer, size_t length,
                              uint64_t offset, uint32_t flags, hf_done_fn *done, void *user)
{
    const struct call call = {.type = CALL_WRITE,
                              .buffer = (uint8_t *)buffer,
                              .length = length,
                              .offset = offset,
                              .flags = flags};
    return record(lun, call, done, user);
}

enum hf_status hf_flush_async(struct hf_lun *lun, hf_done_fn *done, void *user)
{
    return record(lun, (struct call){.type = CALL_FLUSH}, done, user);
}

enum hf_status hf_discard_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                uint32_t flags, hf_done_fn *done, void *user)
{
    const struct call call = {
        .type = CALL_DISCARD, .length = length, .offset = offset, .flags = flags};
    return record(lun, call, done, user);
}

enum hf_status hf_write_zeroes_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                     uint32_t flags, hf_done_fn *done, void *user)
{
    const struct call call = {
        .type = CALL_WRITE_ZEROES, .length = length, .offset = offset, .flags = flags};
    return record(lun, call, done, user);
}

enum hf_status hf_extents_async(struct hf_lun *lun, uint64_t length, uint64_t offset,
                                struct hf_extent *extents, size_t *count, hf_done_fn *done,
                                void *user)
{
    struct call call = {
        .type = CALL_EXTENTS, .buffer = (uint8_t *)extents, .length = length, .offset = offset};
    call.extent_count = count;
    return record(lun, call, done, user);
}
