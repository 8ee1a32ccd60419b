/* Reading back the samples of unflushed writes. */
#include "block/cache_check.h"

#include "block/internal.h"
#include "block/overlap.h"

static bool is_live(const struct cache *cache, const struct sample *sample)
{
    return sample->write > cache->last_flushed;
}

static void judge(struct lun *lun)
{
    const struct sample *sample = &lun->cache.samples[lun->cache.asked];
    lun->pool->counters[COUNT_CACHE_CHECKS]++;
    if (is_live(&lun->cache, sample) && !overlap_is_written(lun, sample->offset) &&
        sample->crc != cache_checksum(lun->cache.read_back))
        cache_lost(lun, "an unflushed write no longer reads back");
}

static void sample_done(void *user, const struct hf_error *error)
{
    struct lun *lun = user;
    lun->cache.reading = false;
    if (!error)
        judge(lun);
    else if (error->status == HF_ERR_UNREACHABLE)
        lun->cache.heard = 0; /* the outage goes on, and so does the suspicion */
    lun_touch(lun);
}

void cache_check_settle(struct lun *lun)
{
    struct cache *cache = &lun->cache;
    if (!cache->suspect || cache->reading)
        return;
    while (cache->heard < SAMPLE_COUNT && !is_live(cache, &cache->samples[cache->heard]))
        cache->heard++;
    if (cache->heard == SAMPLE_COUNT) {
        cache->suspect = false;
        return;
    }
    if (!lun_has_usable_nexus(lun))
        return;
    struct request *request =
        request_new(lun, REQUEST_CHECK, lun->info.block_size, sample_done, lun);
    if (!request) {
        lun_is_due(lun, pool_now(lun->pool) + RETRY_WITHOUT_MEMORY);
        return;
    }
    cache->reading = true;
    cache->asked = cache->heard++;
    request->offset = cache->samples[cache->asked].offset;
    request->length = sizeof(cache->read_back);
    request->buffer = cache->read_back;
    request_start(request);
}
