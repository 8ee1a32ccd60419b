/*
 * The target's write cache. A target that restarts may lose writes that it acknowledged, and no
 * sense code tells a restart from a new session. So some unflushed writes are kept as samples:
 * after an outage they are read back, and if one is gone the next flush fails.
 */
#pragma once

#include "base/util.h"
#include "scsi/disk.h"

struct lun;
struct nexus;
struct request;

enum {
    SAMPLE_COUNT = 32
};

/* Another host may overwrite a sample, and the older it is, the likelier that becomes. */
#define SAMPLE_LIFE (15 * SECOND)

/* The first bytes of a write. */
struct sample {
    uint64_t offset;
    uint64_t write; /* its number; 0 once it has been overwritten */
    uint64_t taken_at;
    uint32_t crc;
    uint16_t length;
    bool unchecked; /* since the last outage */
};

/* A write under way, which becomes a sample unless another to its first block ends before it. */
struct candidate {
    const struct request *request;
    uint64_t offset;
};

struct cache {
    /* Cached writes are numbered as they complete. */
    uint64_t last_write;
    uint64_t last_flushed;
    uint64_t last_reported; /* flushed by the program, which has thus heard of any loss */
    uint64_t last_lost;
    uint32_t outages;

    bool suspect; /* flushes, and writes over a sample, wait until the samples have been read */
    bool reading;
    struct {
        uint32_t index, outages;
        uint64_t write;
    } asked;
    uint8_t read_back[MIN_BLOCK_SIZE];

    bool retiring;      /* a flush of our own is under way */
    uint64_t retire_at; /* when to look for old samples; 0 without any */

    uint32_t candidate_count;
    struct candidate candidates[SAMPLE_COUNT];
    struct sample samples[SAMPLE_COUNT];
};

/* Declares `sample`. */
#define EACH_SAMPLE(sample, cache)                                                                 \
    for (__typeof__ (&(cache)->samples[0])(sample) = (cache)->samples;                             \
         (sample) < (cache)->samples + SAMPLE_COUNT; (sample)++)

static inline bool sample_is_live(const struct cache *cache, const struct sample *sample)
{
    return sample->write > cache->last_flushed;
}

/* It has yet to be read back. */
static inline bool sample_is_owed(const struct cache *cache, const struct sample *sample)
{
    return sample->unchecked && sample_is_live(cache, sample);
}

/* A flush has something to do, or to report. */
static inline bool cache_is_dirty(const struct cache *cache)
{
    return cache->last_write > cache->last_flushed || cache->last_lost > cache->last_reported;
}

/* Around each request that changes the disk. */
void cache_write_begins(struct request *request);
void cache_write_ends(struct request *request, bool succeeded);
/* A command that leaves data in the cache has completed on this nexus. */
void cache_dirtied(struct nexus *nexus);

void cache_flush_begins(struct request *request);
/* False when writes that the flush should cover were lost. */
bool cache_flush_ends(struct request *request);

/* What has happened to this nexus may have emptied the cache. */
void cache_suspect(struct nexus *nexus);
/* What was written is gone, at least in part. */
void cache_lost(struct lun *lun, const char *evidence);
/* Whether the request has to wait for samples to be read. */
bool cache_holds_back(const struct request *request);
/* 0 for zeroes. */
uint32_t cache_checksum(const uint8_t *bytes, uint16_t length);
