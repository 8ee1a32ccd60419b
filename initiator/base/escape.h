/* Making untrusted bytes safe to show. */
#pragma once

#include <stddef.h>

/*
 * Copies printable UTF-8 and writes every other byte as \xNN, so escaping twice changes nothing.
 * The result is terminated, and cut between characters when `size` is too small. Returns `out`.
 */
char *escape_text(char *out, size_t size, const void *text, size_t length);
