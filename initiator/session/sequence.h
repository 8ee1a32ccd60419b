/*
 * The hole tracker: which of a run of numbered PDUs have arrived, and which are being asked for.
 * It serves DataSN, R2TSN and StatSN, and the numbers may wrap. All zeroes expects number 0.
 */
#pragma once

#include "session/ranges.h"

/* How far beyond the first hole a number may lie. */
enum {
    MAX_SEQUENCE_GAP = 1 << 24
};

struct sequence {
    uint32_t next; /* the lowest number that has not arrived */
    uint32_t end;  /* one past the highest that is known to have been sent */
    /* Both count from `next`. */
    struct ranges arrived;
    struct ranges asked;
};

struct hole {
    uint32_t first;
    uint32_t count;
};

void sequence_free(struct sequence *sequence);
/* Forgets everything, and expects `next`. */
void sequence_restart(struct sequence *sequence, uint32_t next);

bool sequence_has(const struct sequence *sequence, uint32_t number);

static inline bool sequence_has_holes(const struct sequence *sequence)
{
    return sequence->next != sequence->end;
}

/* Each of these four returns false when the holes are too many or too wide to track. */

bool sequence_receive(struct sequence *sequence, uint32_t number);
/* Everything below `end` was sent. */
bool sequence_expect(struct sequence *sequence, uint32_t end);
/* This one arrived damaged: ask for it, even if that was done before. */
bool sequence_lose(struct sequence *sequence, uint32_t number);
bool sequence_mark_asked(struct sequence *sequence, struct hole hole);

/* Finds the first run of missing numbers that is not being asked for. */
bool sequence_find_hole(const struct sequence *sequence, struct hole *hole);
/* What was asked for did not come. */
void sequence_ask_again(struct sequence *sequence);
