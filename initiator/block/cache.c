/* Keeping track of what may be in the target's write cache only. */
#include "block/cache.h"

#include <isa-l/crc.h>

#include "block/internal.h"
#include "block/overlap.h"

uint32_t cache_checksum(uint8_t *block)
{
    return crc32_iscsi(block, MIN_BLOCK_SIZE, 0);
}

/* One candidate at a time is enough, and keeps it cheap to notice that one was overwritten. */
void cache_write_begins(struct request *request)
{
    struct lun *lun = request->lun;
    if (!lun->cache.candidate && request->kind == REQUEST_WRITE && !request->partial &&
        !(request->flags & HF_IO_FUA) && lun->device.mode.cache != WRITE_CACHE_OFF)
        lun->cache.candidate = request;
}

void cache_write_ends(struct request *request, bool succeeded)
{
    struct cache *cache = &request->lun->cache;
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        if (overlap_covers(request, cache->samples[i].offset))
            cache->samples[i].write = 0;
    }
    /* Of two writes that were under way together, either may have landed last. */
    if (!cache->candidate || !overlap_covers(request, cache->candidate->offset))
        return;
    if (cache->candidate == request && succeeded && !cache->suspect) {
        cache->samples[cache->next] = (struct sample){
            .offset = request->offset,
            .write = cache->last_write,
            .crc = cache_checksum(request->buffer),
        };
        cache->next = (uint8_t)((cache->next + 1) % SAMPLE_COUNT);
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

void cache_lost(struct lun *lun, const char *evidence)
{
    struct cache *cache = &lun->cache;
    cache->last_write += !cache_is_dirty(cache); /* so that there is something to flush */
    cache->last_lost = cache->last_write;
    cache->outages++;
    memset(cache->samples, 0, sizeof(cache->samples));
    lun->pool->counters[COUNT_CACHE_LOSSES]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "the target lost writes that it had acknowledged (%s); the next flush fails",
             evidence);
}
