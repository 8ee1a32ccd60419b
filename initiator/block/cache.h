/*
 * The target's write cache. A target that restarts may lose writes that it acknowledged, and no
 * sense code tells a restart from a new session. So a few unflushed writes serve as samples:
 * after an outage they are read back, and if one is gone the next flush fails.
 */
#pragma once

#include "base/util.h"
#include "scsi/disk.h"

struct lun;
struct nexus;
struct request;

enum {
    SAMPLE_COUNT = 16
};

struct sample {
    uint64_t offset;
    uint64_t write; /* its number; 0 once it has been overwritten */
    uint32_t crc;   /* of its first MIN_BLOCK_SIZE bytes */
};

struct cache {
    /* Cached writes are numbered as they complete. */
    uint64_t last_write;
    uint64_t last_flushed;
    uint64_t last_lost;
    uint32_t outages;

    bool suspect;  /* flushes wait until the samples have been read */
    bool reading;  /* one of them */
    uint8_t heard; /* how many have been dealt with */
    uint8_t asked; /* the one being read */
    uint8_t next;  /* the slot for the next one */
    uint8_t read_back[MIN_BLOCK_SIZE];
    struct request *candidate;
    struct sample samples[SAMPLE_COUNT];
};

static inline bool cache_is_dirty(const struct cache *cache)
{
    return cache->last_write > cache->last_flushed;
}

/* Around each request that changes the disk. */
void cache_write_begins(struct request *request);
void cache_write_ends(struct request *request, bool succeeded);
/* A command that leaves data in the cache has completed on this nexus. */
void cache_dirtied(struct nexus *nexus);

void cache_flush_begins(struct request *request);
/* False when writes that the flush should cover were lost. */
bool cache_flush_ends(struct request *request);

/* What was written through this nexus may be gone. */
void cache_suspect(struct nexus *nexus);
/* What was written is gone, at least in part. */
void cache_lost(struct lun *lun, const char *evidence);
/* Of the first MIN_BLOCK_SIZE bytes. */
uint32_t cache_checksum(uint8_t *block);
