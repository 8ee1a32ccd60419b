/*
 * Which rows of scsi/quirks.c apply to a session. It reads the INQUIRY data that passes through it,
 * so every session that is used for I/O knows its target before the first write.
 */
#pragma once

#include "scsi/quirks.h"
#include "session/task.h"

struct session;

struct recognition {
    bool has_inquiry; /* since the last leading login, which may have met another target */
    bool warned_of_level_2;
};

/* The target has answered this task. */
void recognition_observe(struct session *session, const struct task *task);
bool recognition_applies(const struct session *session, enum quirk quirk);
/* Also true while the target is yet to be recognised, for a remedy that must not come late. */
bool recognition_may_apply(const struct session *session, enum quirk quirk);
