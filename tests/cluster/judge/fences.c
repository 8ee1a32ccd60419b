/* What a fence promises. */
#include "judge/judge.h"

void judge_keys(struct disk *disk, const struct wire *wire)
{
    (void)disk, (void)wire;
}
