/* What a seed tells when it is replayed, and the verdict that ends it. */
#pragma once

#include "base/util.h"

enum detail {
    DETAIL_NONE,
    DETAIL_BRIEF,    /* the setting, faults, the library's log, and I/O to the place that failed */
    DETAIL_COMMANDS, /* all I/O, and each SCSI command */
    DETAIL_PDUS,
};

/* Sectors of one LUN. With a count of 0, the LUN as a whole. */
struct place {
    uint32_t lun, first, count;
};

#define NOWHERE ((struct place){.lun = UINT32_MAX})

struct verdict {
    const char *kind; /* one word; NULL while all is well */
    struct place place;
    char text[1024];
};

extern enum detail story_detail;
extern struct verdict verdict;

/* Neither evaluates its arguments unless the line is printed. */
#define TELL(detail, ...)   (story_detail >= (detail) ? story_print(__VA_ARGS__) : (void)0)
#define TELL_AT(place, ...) (story_covers(place) ? story_print(__VA_ARGS__) : (void)0)

void story_begin(enum detail detail, struct place focus);
bool story_covers(struct place place);
void story_print(const char *who, const char *format, ...) PRINTF_LIKE(2, 3);
/* Lasts until the seed ends. */
const char *phrase(const char *format, ...) PRINTF_LIKE(1, 2);
double seconds(uint64_t time);

/* The first call decides the seed. */
void convict(const char *kind, struct place place, const char *format, ...) PRINTF_LIKE(3, 4);

static inline bool place_has(struct place place, uint32_t lun, uint32_t sector)
{
    return place.lun == lun && sector >= place.first && sector < place.first + place.count;
}

static inline bool places_overlap(struct place a, struct place b)
{
    return a.lun == b.lun && a.first < b.first + b.count && b.first < a.first + a.count;
}
