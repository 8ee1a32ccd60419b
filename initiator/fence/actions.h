/* The agent's actions on the disks, from its parameters to its verdict. */
#pragma once

#include "fence/parameters.h"

/* Prints the line that tells of a success. `is_off` is the answer of "status". */
enum hf_status action_run(const struct parameters *parameters, const char *name, bool *is_off,
                          struct hf_error *error);
