/* What the public calls for I/O have in common. */
#pragma once

#include "target/lun.h"

/* Checks the call's arguments, and starts it. */
enum hf_status io_submit_range(struct hf_lun *lun, struct range_call call, hf_done_fn *done,
                               void *user);
