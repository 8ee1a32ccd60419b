/* What the end of a task comes to: success, or an error in words. */
#pragma once

#include "scsi/sense.h"
#include "session/task.h"

bool task_succeeded(const struct task *task);
/* The device has run it, for better or worse. BUSY and the like say that it has not. */
bool task_completed(const struct task *task);
/* Zero without CHECK CONDITION. */
struct sense task_sense(const struct task *task);
/* Says why a task did not succeed, as "`what` failed: reason". Returns the status. */
enum hf_status task_error(const struct task *task, const char *what, struct hf_error *error);
