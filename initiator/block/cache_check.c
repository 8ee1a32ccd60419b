/* Reading back the samples of unflushed writes, and retiring old ones. */
#include "block/cache_check.h"

#include "block/internal.h"
#include "block/overlap.h"

/* A write that was sent before the outage may have landed without an answer. */
static bool may_have_written(const struct request *writer, const struct sample *sample,
                             const uint8_t *bytes)
{
    if (!writer->nexus || writer->script || !overlap_covers(writer, sample->offset))
        return false;
    if (writer->kind != REQUEST_WRITE || writer->partial)
        return true;
    return memcmp(request_bytes(writer, sample->offset - writer->offset), bytes, sample->length) ==
           0;
}

static void judge(struct lun *lun)
{
    struct cache *cache = &lun->cache;
    const uint8_t *bytes = cache->read_back;
    struct sample *sample = &cache->samples[cache->asked.index];
    lun->pool->counters[COUNT_CACHE_CHECKS]++;
    if (sample->write != cache->asked.write || !sample_is_live(cache, sample))
        return;
    sample->unchecked = cache->outages != cache->asked.outages;
    /* A late write that a guard will repair cannot be told from a loss, and counts as one. */
    if (sample->crc == cache_checksum(bytes, sample->length))
        return;
    LIST_EACH(writer, &lun->queues.writers, struct request, writer_link) {
        if (may_have_written(writer, sample, bytes))
            return;
    }
    cache_lost(lun, "an unflushed write no longer reads back");
}

static void sample_done(void *user, const struct hf_error *error)
{
    struct lun *lun = user;
    struct cache *cache = &lun->cache;
    cache->reading = false;
    if (!error)
        judge(lun);
    else if (error->status == HF_ERR_CONFLICT)
        cache->samples[cache->asked.index].write = 0; /* the disk is another host's now */
    else if (error->status != HF_ERR_UNREACHABLE)
        cache->suspect = false; /* the next flush tries again */
    lun_touch(lun);
}

/* NULL, with another try arranged, when memory runs out. */
static struct request *own_request(struct lun *lun, enum request_kind kind, hf_done_fn *done)
{
    struct request *request = request_new(lun, kind, lun->info.block_size, done, lun);
    if (request)
        request->internal = true;
    else
        lun_is_due(lun, pool_now(lun->pool) + RETRY_WITHOUT_MEMORY);
    return request;
}

static void read_next_sample(struct lun *lun)
{
    struct cache *cache = &lun->cache;
    const struct sample *newest = NULL;
    EACH_SAMPLE(sample, cache)
    {
        if (sample_is_owed(cache, sample) && (!newest || sample->write > newest->write))
            newest = sample;
    }
    cache->suspect = newest != NULL;
    struct request *request =
        newest && lun_has_usable_nexus(lun) ? own_request(lun, REQUEST_CHECK, sample_done) : NULL;
    if (!request)
        return;
    cache->reading = true;
    cache->asked.index = (uint32_t)(newest - cache->samples);
    cache->asked.write = newest->write;
    cache->asked.outages = cache->outages;
    request->offset = newest->offset;
    request->length = newest->length;
    request->buffer = cache->read_back;
    request_start(request);
}

/* Old samples are retired by a flush, as dropping them would leave their writes unwatched. */

static void retired(void *user, const struct hf_error *error)
{
    struct lun *lun = user;
    struct cache *cache = &lun->cache;
    cache->retiring = false;
    lun_touch(lun);
    if (!error)
        return;
    cache->retire_at = pool_now(lun->pool) + SAMPLE_LIFE;
    /* The disk is another host's now. What an outage has put in question stays in question. */
    EACH_SAMPLE(sample, cache)
    {
        if (error->status == HF_ERR_CONFLICT && !sample_is_owed(cache, sample))
            sample->write = 0;
    }
}

static bool has_well_nexus(const struct lun *lun)
{
    EACH_NEXUS(nexus, lun) {
        if (nexus_is_well(nexus))
            return true;
    }
    return false;
}

static void retire_old_samples(struct lun *lun)
{
    struct cache *cache = &lun->cache;
    uint64_t due = NEVER;
    EACH_SAMPLE(sample, cache)
    {
        if (sample_is_live(cache, sample))
            due = MIN(due, sample->taken_at + SAMPLE_LIFE);
    }
    cache->retire_at = due == NEVER ? 0 : due;
    if (!lun_is_due(lun, due) || !has_well_nexus(lun) || !lun_is_open(lun))
        return;
    struct request *request = own_request(lun, REQUEST_FLUSH, retired);
    cache->retiring = request != NULL;
    if (request)
        request_start(request);
}

void cache_check_settle(struct lun *lun)
{
    struct cache *cache = &lun->cache;
    if (cache->suspect && !cache->reading)
        read_next_sample(lun);
    if (cache->retire_at != 0 && !cache->retiring && lun_is_due(lun, cache->retire_at))
        retire_old_samples(lun);
}
