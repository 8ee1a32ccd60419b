/* Picks the known word that is nearest to a mistyped one. */
#include "cli/suggest.h"

#include <ctype.h>
#include <string.h>

#include "base/util.h"

enum {
    LONGEST_WORD = 32,
    SHORTEST_PREFIX = 3,
};

static bool same_letter(char one, char other)
{
    return tolower((unsigned char)one) == tolower((unsigned char)other);
}

/* Insertions, deletions, replacements and swaps of neighbours each count as one slip. */
static size_t count_slips(const char *typed, size_t rows, const char *meant, size_t columns)
{
    size_t slips[LONGEST_WORD + 1][LONGEST_WORD + 1] = {0};
    for (size_t row = 0; row <= rows; row++) {
        for (size_t column = 0; column <= columns; column++) {
            if (row == 0 || column == 0) {
                slips[row][column] = row + column;
                continue;
            }
            const size_t replaced = same_letter(typed[row - 1], meant[column - 1]) ? 0 : 1;
            size_t best = MIN(slips[row - 1][column], slips[row][column - 1]) + 1;
            best = MIN(best, slips[row - 1][column - 1] + replaced);
            if (row > 1 && column > 1 && same_letter(typed[row - 1], meant[column - 2]) &&
                same_letter(typed[row - 2], meant[column - 1]))
                best = MIN(best, slips[row - 2][column - 2] + 1);
            slips[row][column] = best;
        }
    }
    return slips[rows][columns];
}

void suggestion_consider(struct suggestion *suggestion, const char *candidate)
{
    const size_t typed = strlen(suggestion->typed);
    const size_t meant = strlen(candidate);
    if (typed > LONGEST_WORD || meant > LONGEST_WORD)
        return;
    const size_t distance = count_slips(suggestion->typed, typed, candidate, meant);
    const bool begins =
        typed >= SHORTEST_PREFIX && strncasecmp(suggestion->typed, candidate, typed) == 0;
    if (distance > MAX(typed, meant) / 3 && !begins)
        return;
    if (!suggestion->best || distance < suggestion->distance) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}
