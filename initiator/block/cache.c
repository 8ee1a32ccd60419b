#include "block/cache.h"

#include <isa-l/crc.h>

#include "block/lun.h"
#include "block/overlap.h"

static uint32_t checksum(uint8_t *block)
{
    return crc32_iscsi(block, MIN_BLOCK_SIZE, 0);
}

static bool is_live(const struct cache *cache, const struct witness *witness)
{
    return witness->write > cache->last_flushed;
}

/* One candidate at a time is enough, and keeps it cheap to notice that one was overwritten. */
void cache_write_begins(struct request *request)
{
    struct hf_lun *lun = request->lun;
    if (!lun->cache.candidate && request->kind == REQUEST_WRITE && !request->partial &&
        !(request->flags & HF_IO_FUA) && lun->device.mode.cache != WRITE_CACHE_OFF)
        lun->cache.candidate = request;
}

void cache_write_ends(struct request *request, bool succeeded)
{
    struct cache *cache = &request->lun->cache;
    for (size_t i = 0; i < WITNESS_COUNT; i++) {
        if (overlap_covers(request, cache->witnesses[i].offset))
            cache->witnesses[i].write = 0;
    }
    /* Of two writes that were under way together, either may have landed last. */
    if (!cache->candidate || !overlap_covers(request, cache->candidate->offset))
        return;
    if (cache->candidate == request && succeeded && !cache->suspect) {
        cache->witnesses[cache->next] = (struct witness){
            .offset = request->offset,
            .write = cache->last_write,
            .crc = checksum(request->buffer),
        };
        cache->next = (uint8_t)((cache->next + 1) % WITNESS_COUNT);
    }
    cache->candidate = NULL;
}

void cache_dirtied(struct nexus *nexus)
{
    nexus->last_write = ++nexus->lun->cache.last_write;
}

/* Even with nothing written it goes to the target: an earlier process may have written. */
void cache_flush_begins(struct request *request)
{
    const struct cache *cache = &request->lun->cache;
    request->flush_from = cache->last_flushed;
    request->flush_to = cache->last_write;
    EACH_NEXUS(nexus, request->lun) {
        if (nexus->last_write > cache->last_flushed)
            request->sync_paths |= path_bit(nexus->path);
    }
    if (request->sync_paths == 0)
        request->sync_paths = ANY_PATH;
}

bool cache_flush_ends(struct request *request)
{
    struct cache *cache = &request->lun->cache;
    cache->last_flushed = MAX(cache->last_flushed, request->flush_to);
    return cache->last_lost <= request->flush_from;
}

void cache_suspect(struct nexus *nexus)
{
    struct cache *cache = &nexus->lun->cache;
    if (nexus->last_write <= cache->last_flushed)
        return;
    cache->outages++;
    cache->suspect = true;
    cache->heard = 0;
    lun_touch(nexus->lun);
}

void cache_lost(struct hf_lun *lun, const char *evidence)
{
    struct cache *cache = &lun->cache;
    cache->last_write += !cache_is_dirty(cache); /* so that there is something to flush */
    cache->last_lost = cache->last_write;
    cache->outages++;
    memset(cache->witnesses, 0, sizeof(cache->witnesses));
    lun->target->counters[COUNT_CACHE_LOSSES]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "the target lost writes that it had acknowledged (%s); the next flush fails",
             evidence);
}

void cache_witness_read(struct request *request)
{
    struct hf_lun *lun = request->lun;
    const struct witness *witness = &lun->cache.witnesses[lun->cache.asked];
    lun->target->counters[COUNT_CACHE_CHECKS]++;
    if (is_live(&lun->cache, witness) && !overlap_is_written(lun, witness->offset) &&
        witness->crc != checksum(request->scratch))
        cache_lost(lun, "an unflushed write no longer reads back");
}

static void witness_done(void *user, const struct hf_error *error)
{
    struct hf_lun *lun = user;
    lun->cache.reading = false;
    if (error && error->status == HF_ERR_UNREACHABLE)
        lun->cache.heard = 0; /* the outage goes on, and so does the suspicion */
    lun_touch(lun);
}

void cache_settle(struct hf_lun *lun)
{
    struct cache *cache = &lun->cache;
    if (!cache->suspect || cache->reading)
        return;
    while (cache->heard < WITNESS_COUNT && !is_live(cache, &cache->witnesses[cache->heard]))
        cache->heard++;
    if (cache->heard == WITNESS_COUNT) {
        cache->suspect = false;
        return;
    }
    if (!lun_has_usable_nexus(lun))
        return;
    struct request *request =
        request_new(lun, REQUEST_WITNESS, lun->info.block_size, witness_done, lun);
    if (!request) {
        lun_is_due(lun, target_now(lun->target) + RETRY_WITHOUT_MEMORY);
        return;
    }
    cache->reading = true;
    cache->asked = cache->heard++;
    request->offset = cache->witnesses[cache->asked].offset;
    request->length = 1; /* part of a block, so the whole block lands in the scratch buffer */
    request_start(request);
}
