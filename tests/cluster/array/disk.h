/* One LUN of the array: all that was ever written to each sector, its cache, and its keys. */
#pragma once

#include "engine/story.h"
#include "scenario.h"

struct io;
struct session;

/* A sector's bytes follow from its content: one of these, or the number of a write. */
enum {
    ZEROES = 0,
    ONES = 1,
    FIRST_NUMBER = 2,
    GARBLED = INT32_MAX,
};

enum {
    MAX_REGISTRATIONS = 1024,
    FENCING_TYPE = 5, /* write exclusive, registrants only */
};

/* One change of one sector. */
struct landing {
    const struct landing *previous;
    uint32_t content;
    uint64_t tick, time;
    const struct wire *wire; /* NULL for the first content, and for a loss of the cache */
    uint64_t sent, accepted; /* ticks: its command left the host, and entered the storage */
    bool is_late;            /* the host had closed the connection */
    bool is_durable;         /* at once */
    struct io *io;           /* the judge's finding; NULL for a write of the library's own */
    uint64_t looked;         /* the tick at which its host had last read the sector */
};

struct registration {
    uint64_t key; /* 0 for a free place */
    const struct host *host;
    uint32_t side;
    uint8_t isid[6];
    const struct session *session; /* that made it */
    uint32_t seen_by;              /* a bit for each host that has read it, and remembers */
    bool is_dormant;               /* since a restart, until its initiator logs in */
    bool held;                     /* the reservation, before that restart */
};

struct reservations {
    struct registration registrations[MAX_REGISTRATIONS];
    uint32_t limit; /* all from here on are free */
    struct registration *holder;
    uint32_t generation;
    bool aptpl;
    uint64_t aptpl_since; /* a time */
    /* Since the last restart. */
    uint32_t restored;      /* a bit for each host whose login has brought a key back */
    bool was_taken_for_new; /* a host has found no keys before that */
    /* LIO notes for each name and portal group only whether its last change was a registration. */
    bool name_is_registered[MAX_HOSTS][SIDES];
};

static inline struct registration *registration_from(struct reservations *state,
                                                     struct registration *first)
{
    while (first < state->registrations + state->limit && (!first->key || first->is_dormant))
        first++;
    return first < state->registrations + state->limit ? first : NULL;
}

/* Those that are in force. */
#define EACH_REGISTRATION(item, state)                                                             \
    for (struct registration *item = registration_from(state, (state)->registrations); item;       \
         item = registration_from(state, item + 1))

struct disk {
    uint32_t lun;
    struct landing *landings[SECTORS]; /* the latest */
    uint32_t durable[SECTORS];
    uint64_t last_flush;                    /* a tick */
    uint64_t last_read[SECTORS][MAX_HOSTS]; /* ticks */
    bool flush_failed[MAX_HOSTS];           /* as after a failed write-back */
    enum port_state access[SIDES];
    struct reservations reservations;
};

void content_fill(uint8_t *bytes, uint32_t content, uint32_t lun, uint32_t sector);
uint32_t content_of(const uint8_t *bytes, uint32_t lun, uint32_t sector);
const char *content_text(uint32_t content);
const char *place_text(struct place place);

void disk_init(struct disk *disk, uint32_t lun, struct dice *dice);
void disk_write(struct disk *disk, uint32_t sector, uint32_t content, struct landing model);
void disk_flush(struct disk *disk);
void disk_lose_cache(struct disk *disk);
/* Makes that side the optimised one. */
void disk_give_to(struct disk *disk, uint32_t side);
void reservations_release(struct reservations *state);
/* What a restart of the whole array leaves of the keys. */
void reservations_restart(struct reservations *state);

static inline uint32_t disk_content(const struct disk *disk, uint32_t sector)
{
    return disk->landings[sector]->content;
}

/* Bytes that anybody might write. */
static inline bool content_is_common(uint32_t content)
{
    return content < FIRST_NUMBER;
}
