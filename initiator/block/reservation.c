#include "block/reservation.h"

#include "block/lun.h"

void reservation_open(struct hf_lun *lun)
{
    (void)lun;
}

void reservation_close(struct hf_lun *lun)
{
    (void)lun;
}

void reservations_close(struct hf_target *target)
{
    (void)target;
}

void reservation_admit(struct nexus *nexus)
{
    nexus_admit(nexus, true);
}

bool reservation_conflict(struct nexus *nexus)
{
    (void)nexus;
    return false;
}

void reservation_attention(struct nexus *nexus, const struct sense *sense)
{
    (void)nexus;
    (void)sense;
}
