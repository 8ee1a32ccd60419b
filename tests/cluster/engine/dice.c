/* The dice roll with the generator of the unit tests. */
#include "engine/dice.h"

#include "unit/support/random.h"

uint64_t dice_roll(struct dice *dice)
{
    return random_next(&dice->state);
}

struct dice dice_split(struct dice *dice)
{
    return (struct dice){dice_roll(dice)};
}

uint32_t dice_below(struct dice *dice, uint32_t bound)
{
    return random_below(&dice->state, bound);
}

uint32_t dice_between(struct dice *dice, uint32_t low, uint32_t high)
{
    return low + dice_below(dice, high - low + 1);
}

bool dice_percent(struct dice *dice, uint32_t percent)
{
    return dice_below(dice, 100) < percent;
}

uint64_t dice_time(struct dice *dice, uint64_t shortest, uint64_t longest)
{
    const uint32_t doublings = (uint32_t)(64 - __builtin_clzll(longest / shortest));
    const uint64_t low = shortest << dice_below(dice, doublings);
    const uint64_t time = low + dice_roll(dice) % low;
    return MIN(time, longest);
}
