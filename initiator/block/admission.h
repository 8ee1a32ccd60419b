/*
 * What block/ offers to whoever decides which paths may carry a LUN's I/O, as reservation/ does.
 * A nexus is one LUN through one path.
 */
#pragma once

#include "block/lun.h"
#include "path/command.h"
#include "path/proof.h"

uint32_t lun_path_count(const struct lun *lun);
struct nexus *lun_nexus(struct lun *lun, uint32_t path);
const struct path *nexus_path(const struct nexus *nexus);

/* The path is up, and this session has shown the right device. It may be on standby. */
bool nexus_is_identified(const struct nexus *nexus);
/* The device takes I/O this way. */
bool nexus_is_active(const struct nexus *nexus);
/* Identified, and admitted in this session. */
bool nexus_is_admitted(const struct nexus *nexus);
/* Active, admitted, and verified to reach the same bytes as the others. */
bool nexus_is_usable(const struct nexus *nexus);
/* Its commands have been failing or going unanswered, so that I/O avoids it where it can. */
bool nexus_is_failing(const struct nexus *nexus);
/* The `admit` event has not been answered yet. */
bool nexus_awaits_admission(const struct nexus *nexus);
/* And its answer will still count: the session is the one that asked. */
bool nexus_admission_is_current(const struct nexus *nexus);

/* Answers the `admit` event. With false, I/O stays off the nexus and it asks again later. */
void nexus_admit(struct nexus *nexus, bool admitted);
/* Keeps new I/O off the nexus until it has asked again, and has been answered. */
void nexus_readmit(struct nexus *nexus);
/* As doubt_open(), for what was sent on the last failed session of the nexus's path. */
void nexus_seek_proof(struct nexus *nexus, struct doubt *doubt);
/* As path_send(), to the nexus's LUN. False unless nexus_is_identified(). */
bool nexus_send(struct nexus *nexus, struct path_command *command);

/*
 * While fenced, writes and flushes fail at once with HF_ERR_CONFLICT; reads go on. Those that are
 * outstanding when it is fenced fail too, and are never sent again, however soon it is unfenced.
 */
void lun_set_fenced(struct lun *lun, bool fenced);
/* Fences it likewise, but waits that long before it ends the sessions that have commands. */
void lun_fence_with_grace(struct lun *lun, uint64_t grace);
/* Cuts that grace short. */
void lun_end_fenced_sessions(struct lun *lun);
/* For block/ alone: ends those sessions when it is due. */
void admission_settle(struct lun *lun);
/* An event whose message begins "LUN n: ". */
void lun_emit(struct lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...) PRINTF_LIKE(4, 5);
