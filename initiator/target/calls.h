/* Logins, rescans and logouts that the program waits for. */
#pragma once

#include <holdfast/target.h>

/* Completes those that are over. */
void calls_finish(struct hf_target *target);
