/* The public calls for scatter and gather. Pieces of whole blocks are used where they lie. */
#include "target/io.h"
#include "target/relay.h"

/* For pieces that split a block: they are copied through one buffer. */
struct bounce {
    struct relay relay;
    const struct iovec *scatter_to; /* NULL for a write */
    size_t count;
    uint8_t bytes[];
};

static void bounced(void *user, const struct hf_error *error)
{
    struct bounce *bounce = user;
    const uint8_t *from = bounce->bytes;
    for (size_t i = 0; !error && bounce->scatter_to && i < bounce->count; i++) {
        const struct iovec *piece = &bounce->scatter_to[i];
        if (piece->iov_len > 0)
            memcpy(piece->iov_base, from, piece->iov_len);
        from += piece->iov_len;
    }
    relay_finish(&bounce->relay, error);
}

static enum hf_status submit_bounced(struct hf_lun *lun, struct range_call call, size_t count,
                                     hf_done_fn *done, void *user)
{
    struct relay *relay = relay_new(lun, sizeof(struct bounce) + call.length, done, user);
    if (!relay)
        return call_lacks_memory(lun->target->context);
    struct bounce *bounce = CONTAINER_OF(relay, struct bounce, relay);
    bounce->scatter_to = call.kind == RANGE_READ ? call.pieces : NULL;
    bounce->count = count;
    uint8_t *to = bounce->bytes;
    for (size_t i = 0; call.kind == RANGE_WRITE && i < count; i++) {
        if (call.pieces[i].iov_len > 0)
            to = mempcpy(to, call.pieces[i].iov_base, call.pieces[i].iov_len);
    }
    call.pieces = NULL;
    call.buffer = bounce->bytes;
    return relay_started(relay, io_submit_range(lun, call, bounced, bounce));
}

static enum hf_status submit(struct hf_lun *lun, struct range_call call, size_t count,
                             hf_done_fn *done, void *user)
{
    const enum hf_status status = lun_check_call(lun, done);
    if (status != HF_OK)
        return status;
    struct hf_context *context = lun->target->context;
    if (count > 0 && !call.pieces)
        return call_refuse(context, HF_ERR_USAGE, "the list of pieces is NULL");
    uint64_t odd_bits = call.offset;
    for (size_t i = 0; i < count; i++) {
        const struct iovec *piece = &call.pieces[i];
        if (piece->iov_len > 0 && !piece->iov_base)
            return call_refuse(context, HF_ERR_USAGE, "piece %zu is NULL", i);
        if (piece->iov_len > SSIZE_MAX - call.length)
            return call_refuse(context, HF_ERR_USAGE, "the pieces are too long in sum");
        call.length += piece->iov_len;
        odd_bits |= piece->iov_len;
    }
    const struct hf_lun_info *info = lun_info(lun->block);
    if (info->is_disk && odd_bits % info->block_size != 0)
        return submit_bounced(lun, call, count, done, user);
    return io_submit_range(lun, call, done, user);
}

enum hf_status hf_readv_async(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                              uint64_t offset, hf_done_fn *done, void *user)
{
    const struct range_call call = {.kind = RANGE_READ, .offset = offset, .pieces = pieces};
    return submit(lun, call, count, done, user);
}

enum hf_status hf_writev_async(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                               uint64_t offset, uint32_t flags, hf_done_fn *done, void *user)
{
    const struct range_call call = {
        .kind = RANGE_WRITE, .offset = offset, .flags = flags, .pieces = pieces};
    return submit(lun, call, count, done, user);
}

enum hf_status hf_readv(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                        uint64_t offset, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_readv_async, lun, pieces, count, offset);
}

enum hf_status hf_writev(struct hf_lun *lun, const struct iovec *pieces, size_t count,
                         uint64_t offset, uint32_t flags, struct hf_error *error)
{
    return WAIT_ON_LUN(lun, error, hf_writev_async, lun, pieces, count, offset, flags);
}
