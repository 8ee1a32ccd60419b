/* Tracks the holes in a run of sequence numbers. */
#include "session/sequence.h"

#include "wire/serial.h"

void sequence_free(struct sequence *sequence)
{
    ranges_free(&sequence->arrived);
    ranges_free(&sequence->asked);
}

void sequence_restart(struct sequence *sequence, uint32_t next)
{
    sequence->next = sequence->end = next;
    ranges_clear(&sequence->arrived);
    ranges_clear(&sequence->asked);
}

bool sequence_has(const struct sequence *sequence, uint32_t number)
{
    const uint32_t distance = number - sequence->next;
    return serial_before(number, sequence->next) ||
           ranges_next_absent(&sequence->arrived, distance) != distance;
}

bool sequence_expect(struct sequence *sequence, uint32_t end)
{
    if (serial_before(end, sequence->next))
        return true;
    const uint32_t distance = end - sequence->next;
    if (distance > MAX_SEQUENCE_GAP)
        return false;
    if (distance > sequence->end - sequence->next)
        sequence->end = end;
    return true;
}

bool sequence_receive(struct sequence *sequence, uint32_t number)
{
    if (sequence_has(sequence, number))
        return true;
    const uint32_t distance = number - sequence->next;
    if (distance >= MAX_SEQUENCE_GAP || !sequence_expect(sequence, number + 1))
        return false;
    if (distance > 0)
        return ranges_add(&sequence->arrived, distance, distance + 1);

    const uint32_t filled = ranges_next_absent(&sequence->arrived, 1);
    sequence->next += filled;
    ranges_shift(&sequence->arrived, filled);
    ranges_shift(&sequence->asked, filled);
    return true;
}

bool sequence_lose(struct sequence *sequence, uint32_t number)
{
    if (sequence_has(sequence, number))
        return true;
    const uint32_t distance = number - sequence->next;
    return distance < MAX_SEQUENCE_GAP && sequence_expect(sequence, number + 1) &&
           ranges_remove(&sequence->asked, distance, distance + 1);
}

bool sequence_mark_asked(struct sequence *sequence, struct hole hole)
{
    const uint32_t distance = hole.first - sequence->next;
    return ranges_add(&sequence->asked, distance, distance + hole.count);
}

bool sequence_find_hole(const struct sequence *sequence, struct hole *hole)
{
    const uint32_t limit = sequence->end - sequence->next;
    uint32_t begin = 0;
    for (uint32_t previous = UINT32_MAX; begin != previous;) {
        previous = begin;
        begin = ranges_next_absent(&sequence->arrived, ranges_next_absent(&sequence->asked, begin));
    }
    if (begin >= limit)
        return false;
    const uint32_t arrived = ranges_next_present(&sequence->arrived, begin);
    const uint32_t asked = ranges_next_present(&sequence->asked, begin);
    *hole = (struct hole){sequence->next + begin, MIN(limit, MIN(arrived, asked)) - begin};
    return true;
}

void sequence_ask_again(struct sequence *sequence)
{
    ranges_clear(&sequence->asked);
}
