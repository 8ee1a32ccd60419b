/* Bytes as hexadecimal text, two digits each. */
#pragma once

#include "base/util.h"

/* `text` has room for 2 * `length` + 1 characters. Returns it. */
char *hex_encode(char *text, const uint8_t *bytes, size_t length);
/* False for anything but an even number of digits that fit `room` bytes. */
bool hex_decode(const char *text, uint8_t *bytes, size_t room, size_t *length);
/* The same as people type it: not empty, with or without 0x, and perhaps a single digit. */
bool hex_decode_word(const char *word, uint8_t *bytes, size_t room, size_t *length);
/* The value of a digit, or -1. */
int hex_digit(char digit);
