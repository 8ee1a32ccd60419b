/* Random choices. Each user has dice of its own, so that leaving one out changes no other's luck.
 */
#pragma once

#include "base/util.h"

struct dice {
    uint64_t state;
};

#define ONE_OF(dice, ...)                                                                          \
    ({                                                                                             \
        const uint64_t choices_[] = {__VA_ARGS__};                                                 \
        choices_[dice_below(dice, ARRAY_SIZE(choices_))];                                          \
    })

uint64_t dice_roll(struct dice *dice);
struct dice dice_split(struct dice *dice);
uint32_t dice_below(struct dice *dice, uint32_t bound);
/* Both ends are included. */
uint32_t dice_between(struct dice *dice, uint32_t low, uint32_t high);
bool dice_percent(struct dice *dice, uint32_t percent);
/* Each order of magnitude is about as likely as any other. */
uint64_t dice_time(struct dice *dice, uint64_t shortest, uint64_t longest);
