/* The inside of a LUN. */
#pragma once

#include "block/nexus.h"
#include "block/target.h"

struct hf_lun {
    struct hf_target *target;
    struct hf_lun_info info;
    struct lun_reservation reservation;
    struct nexus nexuses[]; /* one for each of the target's paths */
};

/* While fenced, writes and flushes fail at once with HF_ERR_CONFLICT; reads go on. */
void lun_set_fenced(struct hf_lun *lun, bool fenced);
/* An event whose message begins "LUN n: ". */
void lun_emit(struct hf_lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...) PRINTF_LIKE(4, 5);
