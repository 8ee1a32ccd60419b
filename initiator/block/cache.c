/* Keeping track of what may be in the target's write cache only. */
#include "block/cache.h"

#include <isa-l/crc.h>

#include "block/internal.h"
#include "block/overlap.h"

uint32_t cache_checksum(const uint8_t *bytes, uint16_t length)
{
    return crc32_iscsi((uint8_t *)bytes, length, 0);
}

/* Taking samples. */

/* The newest write is the likeliest to be lost, so it always gets a place. */
void cache_write_begins(struct request *request)
{
    struct cache *cache = &request->lun->cache;
    if ((request->kind != REQUEST_WRITE && request->kind != REQUEST_ZERO) ||
        (request->flags & HF_IO_FUA) || request->lun->device.mode.cache == WRITE_CACHE_OFF)
        return;
    cache->candidate_count += cache->candidate_count < SAMPLE_COUNT;
    cache->candidates[cache->candidate_count - 1] = (struct candidate){request, request->offset};
}

/* Of two writes that were under way together, either may have landed last. */
static bool end_candidates(struct cache *cache, const struct request *request)
{
    bool was_candidate = false;
    for (uint32_t i = cache->candidate_count; i-- > 0;) {
        if (overlap_covers(request, cache->candidates[i].offset)) {
            was_candidate |= cache->candidates[i].request == request;
            cache->candidates[i] = cache->candidates[--cache->candidate_count];
        }
    }
    return was_candidate;
}

/* Zeroes read back the same from a blank disk, so they displace no other sample. */
static void take_sample(const struct request *request, struct sample *place)
{
    struct lun *lun = request->lun;
    struct cache *cache = &lun->cache;
    const uint64_t to_boundary = MIN_BLOCK_SIZE - request->offset % MIN_BLOCK_SIZE;
    const uint16_t length = (uint16_t)MIN(request->length, to_boundary);
    const uint32_t crc =
        request->kind == REQUEST_ZERO ? 0 : cache_checksum(request_bytes(request, 0), length);
    if (crc == 0 && sample_is_live(cache, place))
        return;
    *place = (struct sample){
        .offset = request->offset,
        .write = cache->last_write,
        .taken_at = pool_now(lun->pool),
        .crc = crc,
        .length = length,
        /* An earlier one of its commands may have come before an outage. */
        .unchecked = request->outages != cache->outages && request->length > request->step_length,
    };
    cache->suspect |= place->unchecked;
    if (cache->retire_at == 0 || place->unchecked)
        lun_touch(lun);
    if (cache->retire_at == 0)
        cache->retire_at = place->taken_at + SAMPLE_LIFE;
}

void cache_write_ends(struct request *request, bool succeeded)
{
    struct cache *cache = &request->lun->cache;
    const bool was_candidate = end_candidates(cache, request);
    if (!request->nexus || cache->last_write == cache->last_flushed)
        return; /* it was never sent, or there is nothing to sample */
    struct sample *oldest = NULL;
    EACH_SAMPLE(sample, cache)
    {
        if (overlap_covers(request, sample->offset))
            sample->write = 0;
        if (!sample_is_owed(cache, sample) && (!oldest || sample->write < oldest->write))
            oldest = sample;
    }
    if (was_candidate && succeeded && oldest)
        take_sample(request, oldest);
}

void cache_dirtied(struct nexus *nexus)
{
    nexus->last_write = ++nexus->lun->cache.last_write;
}

/* Flushes. */

static bool owes_a_sample(const struct cache *cache, const struct request *flush)
{
    EACH_SAMPLE(sample, cache)
    {
        if (sample_is_owed(cache, sample) && sample->write <= flush->flush_to)
            return true;
    }
    return false;
}

/* Even with nothing written it goes to the target: an earlier process may have written. */
void cache_flush_begins(struct request *request)
{
    struct cache *cache = &request->lun->cache;
    request->flush_from = cache->last_reported;
    request->flush_to = cache->last_write;
    EACH_NEXUS(nexus, request->lun) {
        if (nexus->last_write > cache->last_flushed)
            request->sync_paths |= path_bit(nexus->path);
    }
    if (request->sync_paths == 0)
        request->sync_paths = ANY_PATH;
    if (!cache->suspect && owes_a_sample(cache, request)) {
        cache->suspect = true; /* they could not be read at the time */
        lun_touch(request->lun);
    }
}

bool cache_flush_ends(struct request *request)
{
    struct cache *cache = &request->lun->cache;
    if (!cache->suspect && owes_a_sample(cache, request))
        cache_lost(request->lun, "an unflushed write cannot be read");
    cache->last_flushed = MAX(cache->last_flushed, request->flush_to);
    if (request->internal)
        return true;
    cache->last_reported = MAX(cache->last_reported, request->flush_to);
    return cache->last_lost <= request->flush_from;
}

void cache_lost(struct lun *lun, const char *evidence)
{
    struct cache *cache = &lun->cache;
    cache->last_write += cache->last_write == cache->last_reported; /* so that a flush reports it */
    cache->last_lost = cache->last_write;
    cache->outages++;
    memset(cache->samples, 0, sizeof(cache->samples));
    lun->pool->counters[COUNT_CACHE_LOSSES]++;
    lun_emit(lun, HF_EVENT_MESSAGE, HF_LEVEL_ALARM,
             "the target lost writes that it had acknowledged (%s); the next flush fails",
             evidence);
}

/* Outages. */

/* A path that was written and is gone cannot tell of a later loss, so the others speak for it. */
static bool bears_on_cache(const struct nexus *nexus)
{
    EACH_NEXUS(each, nexus->lun) {
        if (each->last_write > nexus->lun->cache.last_flushed &&
            (each == nexus || !nexus_is_well(each)))
            return true;
    }
    return false;
}

void cache_suspect(struct nexus *nexus)
{
    struct lun *lun = nexus->lun;
    struct cache *cache = &lun->cache;
    if (!bears_on_cache(nexus))
        return;
    cache->outages++;
    cache->suspect = true;
    EACH_SAMPLE(sample, cache)
    sample->unchecked = true;
    lun_touch(lun);
}

bool cache_holds_back(const struct request *request)
{
    const struct cache *cache = &request->lun->cache;
    if (!cache->suspect || !request->modifies)
        return cache->suspect && request->kind == REQUEST_FLUSH;
    EACH_SAMPLE(sample, cache)
    {
        if (sample_is_owed(cache, sample) && overlap_covers(request, sample->offset))
            return true;
    }
    return false;
}
