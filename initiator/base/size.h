/* The spelling of sizes. */
#pragma once

#include "base/util.h"

/* Reads a number of bytes, with an optional K, M, G or T. */
bool parse_size(const char *text, uint64_t *bytes);
