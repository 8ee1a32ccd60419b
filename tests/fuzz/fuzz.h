/* What the fuzz targets share. seeds.py writes inputs in the formats that they describe. */
#pragma once

#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "base/util.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)

static inline void require(bool holds, const char *condition, const char *file, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: %s does not hold\n", file, line, condition);
    abort();
}

/* Reads as zeroes past its end. */
struct input {
    const uint8_t *bytes;
    size_t left;
};

static inline uint32_t take_number(struct input *input, size_t size)
{
    uint32_t number = 0;
    for (size_t i = 0; i < size; i++) {
        number <<= 8;
        if (input->left > 0) {
            number |= *input->bytes++;
            input->left--;
        }
    }
    return number;
}

static inline uint8_t take_byte(struct input *input)
{
    return (uint8_t)take_number(input, 1);
}

/* A length in two bytes, and then as many of that many bytes as there are, up to `limit`. */
static inline struct input take_piece(struct input *input, size_t limit)
{
    const size_t wanted = take_number(input, 2);
    const struct input piece = {input->bytes, MIN(MIN(wanted, limit), input->left)};
    input->bytes += piece.left;
    input->left -= piece.left;
    return piece;
}

/* The bytes and one NUL in an allocation of their own, so that any overrun shows. */
static inline char *terminated(const uint8_t *bytes, size_t length)
{
    char *copy = calloc(1, length + 1);
    REQUIRE(copy != NULL);
    memcpy(copy, bytes, length);
    return copy;
}

static inline bool is_printable(const char *text)
{
    const size_t length = strlen(text);
    AUTO_FREE char *escaped = malloc(length + 1);
    return strcmp(escape_text(escaped, length + 1, text, length), text) == 0;
}
