/* Telling whether two spellings mean one portal. */
#pragma once

#include <stdbool.h>

/* Both are host:port or [address]:port. When they differ as text, their hosts are looked up. */
bool is_same_portal(const char *one, const char *other);
