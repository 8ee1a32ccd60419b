/* The limits of a command's size: our own, the disk's stated ones, and those found by trying. */
#include "block/size_limit.h"

#include <inttypes.h>

#include "block/internal.h"

enum {
    DEFAULT_TRANSFER = MIB /* for a disk that states no limit */
};

static const struct {
    const char *name;
    uint32_t most;  /* small enough to end well within the command timeout */
    uint32_t least; /* a refusal of this little has another cause */
} kinds[LIMIT_KIND_COUNT] = {
    [LIMIT_TRANSFER] = {"reads and writes", 16 * MIB, 4 * KIB},
    [LIMIT_WRITE_SAME] = {"WRITE SAME", 16 * MIB, MIB},
    [LIMIT_DEALLOCATION] = {"WRITE SAME with UNMAP", 1024 * MIB, MIB},
    [LIMIT_UNMAP] = {"UNMAP", 1024 * MIB, MIB},
};

/* In blocks; 0 for none. */
static uint64_t stated_limit(const struct block_limits *limits, enum limit_kind kind)
{
    if (kind == LIMIT_TRANSFER)
        return limits->transfer;
    return kind == LIMIT_UNMAP ? limits->unmap : limits->write_same;
}

static bool is_on_trial(const struct request *request, enum limit_kind kind)
{
    const struct limit_trial *trial = &request->limit_trial;
    return trial->bytes > 0 && trial->kind == kind && trial->refused == request->lun->refused;
}

uint32_t size_limit(const struct request *request, enum limit_kind kind)
{
    const struct lun *lun = request->lun;
    const uint32_t block_size = lun->info.block_size;
    const uint64_t stated = stated_limit(&lun->device.limits, kind);
    const uint64_t chosen = lun->pool->options->max_transfer;
    uint64_t bytes = kinds[kind].most;
    if (stated > 0)
        bytes = MIN(bytes, MIN(stated, UINT32_MAX) * block_size);
    if (kind == LIMIT_TRANSFER && (chosen > 0 || stated == 0))
        bytes = MIN(bytes, chosen > 0 ? chosen : DEFAULT_TRANSFER);
    if (lun->found_limits[kind] > 0)
        bytes = MIN(bytes, lun->found_limits[kind]);
    if (is_on_trial(request, kind))
        bytes = MIN(bytes, request->limit_trial.bytes);
    return MAX((uint32_t)bytes & ~(block_size - 1), block_size);
}

/* LIMIT_KIND_COUNT for a command that has no size to choose. */
static enum limit_kind kind_of(const struct request *request)
{
    switch (request->step) {
    case STEP_READ:
    case STEP_WRITE:
        return LIMIT_TRANSFER;
    case STEP_WRITE_SAME:
        return request->feature == FEATURE_WRITE_SAME ? LIMIT_WRITE_SAME : LIMIT_DEALLOCATION;
    case STEP_UNMAP:
        return LIMIT_UNMAP;
    default:
        return LIMIT_KIND_COUNT;
    }
}

bool size_limit_lower(struct request *request, const struct sense *sense)
{
    const struct lun *lun = request->lun;
    const enum limit_kind kind = kind_of(request);
    const uint32_t length = request->step_length;
    if (sense->key != SENSE_ILLEGAL_REQUEST || kind == LIMIT_KIND_COUNT ||
        (sense->code != ASC_INVALID_CDB_FIELD && sense->code != ASC_INVALID_PARAMETER) ||
        length <= MAX(kinds[kind].least, lun->info.block_size))
        return false;
    /* Limits are mostly powers of two, so the next one down is the best guess. */
    request->limit_trial = (struct limit_trial){
        .bytes = UINT32_C(1) << (31 - __builtin_clz(length - 1)),
        .kind = kind,
        .refused = lun->refused,
    };
    return true;
}

void size_limit_confirm(struct request *request)
{
    struct lun *lun = request->lun;
    const uint32_t bytes = request->limit_trial.bytes;
    const enum limit_kind kind = request->limit_trial.kind;
    if (bytes == 0 || kind != kind_of(request))
        return; /* zeroing reads between its tries */
    const bool proven = is_on_trial(request, kind) && request->step_length == bytes;
    request->limit_trial.bytes = 0;
    if (!proven || (lun->found_limits[kind] > 0 && lun->found_limits[kind] <= bytes))
        return;
    lun->found_limits[kind] = bytes;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_INFO,
             "the disk refuses large %s; sending at most %" PRIu32 " KiB at a time",
             kinds[kind].name, bytes / KIB);
}
