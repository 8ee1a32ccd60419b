/* What the hosts ask of the library, and the record of it. */
#pragma once

#include "engine/story.h"
#include "hosts/host.h"

enum io_kind {
    IO_READ,
    IO_WRITE,
    IO_ZERO,
    IO_DISCARD,
    IO_FLUSH,
    IO_LOGIN,
    IO_LOGOUT,
};

struct io {
    struct list link;
    struct io *previous_write[SECTORS]; /* to each of its sectors */
    uint32_t number;
    enum io_kind kind;
    struct host *host;
    struct life *life;
    struct place place;
    uint32_t content;
    bool is_fua;
    uint8_t *buffer;

    uint64_t began, ended; /* ticks; NEVER until then */
    uint64_t began_at, ended_at;
    enum hf_status status;

    /* The judge's notes on a write. */
    const struct wire *wire; /* that carried it last */
    bool was_interrupted;    /* such a connection was closed under it */
    bool may_be_guarded;     /* or it may have been aborted, or sent on another */
    bool is_settled;         /* a flush has followed */
    bool is_promised;        /* and said that it is durable */
};

struct workload {
    struct list all;
    uint32_t count;
    struct io *last_write[MAX_LUNS][SECTORS];
};

extern struct workload workload;

#define EACH_IO(item) LIST_EACH(item, &workload.all, struct io, link)
/* The latest first. */
#define EACH_WRITE(item, lun, sector)                                                              \
    for (struct io *item = workload.last_write[lun][sector]; item;                                 \
         item = item->previous_write[sector])

void workload_reset(void);
/* The host is up. */
void workload_resume(struct host *host);
bool workload_is_done(void);
/* One request beyond the host's share, for the whole LUN. False if the host cannot use the LUN. */
bool workload_request(struct host *host, enum io_kind kind, uint32_t lun);

struct io *io_begin(struct host *host, enum io_kind kind, struct place place);
/* Takes what the *_async call returned. */
void io_started(struct io *io, enum hf_status status);
void io_end(struct io *io, const struct hf_error *error);
const char *io_text(const struct io *io);

static inline bool io_writes(const struct io *io)
{
    return io->kind == IO_WRITE || io->kind == IO_ZERO || io->kind == IO_DISCARD;
}

static inline bool io_is_pending(const struct io *io)
{
    return io->ended == NEVER;
}

static inline bool io_succeeded(const struct io *io)
{
    return !io_is_pending(io) && io->status == HF_OK;
}
