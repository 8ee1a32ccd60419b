/* One LUN through one path: SAM's I_T_L nexus. */
#pragma once

#include "block/reservation.h"

struct nexus {
    struct hf_lun *lun;
    struct path *path;
    struct nexus_reservation reservation;
};

/* The path is up, and this session has shown the right device. It may be on standby. */
bool nexus_is_identified(const struct nexus *nexus);
/* Answers reservation_admit(). With false, I/O stays off the nexus and it is asked again later. */
void nexus_admit(struct nexus *nexus, bool admitted);
/* Keeps new I/O off the nexus until reservation_admit() has been called and answered again. */
void nexus_readmit(struct nexus *nexus);
