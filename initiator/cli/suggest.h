/* Finding the word that a mistyped one was meant to be. */
#pragma once

#include <stddef.h>

/* Starts as {.typed = word}. `best` stays NULL until a candidate is close enough. */
struct suggestion {
    const char *typed;
    const char *best;
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);
