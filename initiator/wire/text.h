/* Text as key=value pairs, and the spellings of values (RFC 7143 6.1). */
#pragma once

#include "base/hex.h"
#include "base/util.h"

enum {
    MAX_KEY_LENGTH = 63
};

struct text_pair {
    char key[MAX_KEY_LENGTH + 1];
    const char *value; /* points into the text */
};

/* One more NUL must follow the text, since some targets leave out the last. */
struct text_reader {
    const char *next;
    size_t remaining;
};

enum text_item {
    TEXT_PAIR,
    TEXT_MALFORMED, /* no '=', or no key of a legal length; reading may go on */
    TEXT_END,
};

enum text_item text_read(struct text_reader *reader, struct text_pair *pair);

enum text_fault {
    TEXT_INTACT,
    TEXT_TOO_LONG,
    TEXT_NO_MEMORY,
};

/* Grows up to `limit`. The first fault sticks, so that one check serves many additions. */
struct text_buffer {
    char *bytes;
    size_t length, capacity, limit;
    enum text_fault fault;
};

void text_append(struct text_buffer *buffer, const void *bytes, size_t length);
void text_add(struct text_buffer *buffer, const char *key, const char *value);
void text_add_number(struct text_buffer *buffer, const char *key, uint64_t value);
void text_add_binary(struct text_buffer *buffer, const char *key, const uint8_t *bytes,
                     size_t length);
struct text_reader text_reader_of(const struct text_buffer *buffer);
void text_release(struct text_buffer *buffer);

/* Exactly `length` decimal digits, at least one. */
bool text_parse_decimal(const char *text, size_t length, uint64_t *number);
/* Decimal, or hexadecimal after 0x. */
bool text_parse_number(const char *value, uint64_t *number);
/* Yes or no, in any of the usual spellings. */
bool text_parse_switch(const char *text, bool *on);
/* Hexadecimal after 0x, or base64 after 0b. Returns the length; 0 when malformed or too long. */
size_t text_parse_binary(const char *value, uint8_t *bytes, size_t room);
/* The place of `item` in a comma-separated list, or -1. */
int text_list_position(const char *list, const char *item);
/* Reject, Irrelevant or NotUnderstood. */
bool text_is_refusal(const char *value);
