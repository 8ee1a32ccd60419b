/* What was seen in a sector, what should have been, and how it came to be otherwise. */
#pragma once

#include "judge/judge.h"

/* One look at one sector: by a request, or else by the judge at the disk itself. */
struct sight {
    uint32_t lun, sector;
    uint32_t content;
    uint64_t from, to; /* ticks */
    const struct io *by;
};

enum finding {
    EXCUSED,
    GUILTY,
    TOO_EARLY, /* the host still has time */
};

/* history.c */
bool binds(const struct io *write);
/* The last to begin of the writes that had succeeded by then; with `of`, of that process. */
const struct io *newest_write(const struct sight *sight, const struct life *of);
/* True when the sector may show this content: no write that began after its write has succeeded. */
bool is_current(const struct sight *sight, uint32_t content);
/* The landing with which the sector stopped being current, on its way to what was seen. */
const struct landing *find_culprit(const struct sight *sight);
/* The write whose bytes these are, even where a repair or a loss of the cache put them there. */
const struct io *author_of(const struct sight *sight, const struct landing *landing);

/* excuses.c */
enum finding judge_culprit(const struct sight *sight, const struct landing *culprit);
