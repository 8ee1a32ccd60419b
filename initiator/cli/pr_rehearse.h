/* holdfast pr rehearse: fences a made-up node, to see whether the target really stops it. */
#pragma once

#include "config/destination.h"

/* Prints the report. `victim_name` may be NULL. HF_ERR_UNSUPPORTED when a step went wrong. */
enum hf_status pr_rehearse(const struct destination *destination, const char *victim_name,
                           bool json, struct hf_error *error);
