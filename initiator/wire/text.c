/* Reads and writes key=value text. */
#include "wire/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum text_item text_read(struct text_reader *reader, struct text_pair *pair)
{
    /* Some targets count their padding as text. */
    while (reader->remaining > 0 && *reader->next == '\0') {
        reader->next++;
        reader->remaining--;
    }
    if (reader->remaining == 0)
        return TEXT_END;

    const char *item = reader->next;
    const size_t length = strnlen(item, reader->remaining);
    reader->next += length;
    reader->remaining -= length;

    const char *equals = memchr(item, '=', MIN(length, sizeof(pair->key)));
    if (!equals || equals == item)
        return TEXT_MALFORMED;
    memcpy(pair->key, item, (size_t)(equals - item));
    pair->key[equals - item] = '\0';
    pair->value = equals + 1;
    return TEXT_PAIR;
}

static enum text_fault make_room(struct text_buffer *buffer, size_t more)
{
    if (more > buffer->limit - buffer->length)
        return TEXT_TOO_LONG;
    const size_t needed = buffer->length + more + 1;
    if (needed <= buffer->capacity)
        return TEXT_INTACT;
    const size_t capacity = MAX(2 * needed, 512);
    char *bytes = realloc(buffer->bytes, capacity);
    if (!bytes)
        return TEXT_NO_MEMORY;
    buffer->bytes = bytes;
    buffer->capacity = capacity;
    return TEXT_INTACT;
}

void text_append(struct text_buffer *buffer, const void *bytes, size_t length)
{
    if (length == 0 || buffer->fault != TEXT_INTACT)
        return;
    buffer->fault = make_room(buffer, length);
    if (buffer->fault != TEXT_INTACT)
        return;
    memcpy(buffer->bytes + buffer->length, bytes, length);
    buffer->length += length;
    buffer->bytes[buffer->length] = '\0';
}

void text_add(struct text_buffer *buffer, const char *key, const char *value)
{
    text_append(buffer, key, strlen(key));
    text_append(buffer, "=", 1);
    text_append(buffer, value, strlen(value) + 1);
}

void text_add_number(struct text_buffer *buffer, const char *key, uint64_t value)
{
    char digits[24];
    snprintf(digits, sizeof(digits), "%" PRIu64, value);
    text_add(buffer, key, digits);
}

void text_add_binary(struct text_buffer *buffer, const char *key, const uint8_t *bytes,
                     size_t length)
{
    static const char digits[] = "0123456789abcdef";
    text_append(buffer, key, strlen(key));
    text_append(buffer, "=0x", 3);
    for (size_t i = 0; i < length; i++)
        text_append(buffer, (char[]){digits[bytes[i] >> 4], digits[bytes[i] & 0xf]}, 2);
    text_append(buffer, "", 1);
}

struct text_reader text_reader_of(const struct text_buffer *buffer)
{
    return (struct text_reader){buffer->bytes, buffer->length};
}

void text_release(struct text_buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (struct text_buffer){.limit = buffer->limit};
}

static bool parse_digits(const char *text, size_t length, int base, uint64_t *number)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < length; i++) {
        const int digit = hex_digit(text[i]);
        if (digit < 0 || digit >= base || __builtin_mul_overflow(sum, base, &sum) ||
            __builtin_add_overflow(sum, digit, &sum))
            return false;
    }
    *number = sum;
    return length > 0;
}

bool text_parse_decimal(const char *text, size_t length, uint64_t *number)
{
    return parse_digits(text, length, 10, number);
}

bool text_parse_number(const char *value, uint64_t *number)
{
    if (strncasecmp(value, "0x", 2) == 0)
        return parse_digits(value + 2, strlen(value + 2), 16, number);
    return text_parse_decimal(value, strlen(value), number);
}

bool text_parse_switch(const char *text, bool *on)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *on = i % 2;
            return true;
        }
    }
    return false;
}

static size_t parse_hex(const char *text, uint8_t *bytes, size_t room)
{
    const size_t digits = strlen(text);
    const size_t length = (digits + 1) / 2;
    if (length > room)
        return 0;
    memset(bytes, 0, length);
    for (size_t i = 0; i < digits; i++) {
        const int digit = hex_digit(text[i]);
        if (digit < 0)
            return 0;
        /* An odd number of digits implies a leading zero. */
        uint8_t *byte = &bytes[(i + digits % 2) / 2];
        *byte = (uint8_t)(*byte << 4 | digit);
    }
    return length;
}

/* OpenSSL's decoder needs the padding, which targets leave out, and counts it as data. */
static size_t parse_base64(const char *text, uint8_t *bytes, size_t room)
{
    static const char alphabet[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    const size_t digits = strspn(text, alphabet);
    const size_t padding = strspn(text + digits, "=");
    if (text[digits + padding] != '\0' || padding > 2 || digits % 4 == 1 || digits * 3 / 4 > room)
        return 0;

    size_t length = 0;
    uint32_t bits = 0;
    for (size_t i = 0; i < digits; i++) {
        bits = (bits & 0xff) << 6 | (uint32_t)(strchr(alphabet, text[i]) - alphabet);
        if (i % 4 != 0)
            bytes[length++] = (uint8_t)(bits >> (6 - 2 * (i % 4)));
    }
    return length;
}

size_t text_parse_binary(const char *value, uint8_t *bytes, size_t room)
{
    if (strncasecmp(value, "0x", 2) == 0)
        return parse_hex(value + 2, bytes, room);
    if (strncasecmp(value, "0b", 2) == 0)
        return parse_base64(value + 2, bytes, room);
    return 0;
}

int text_list_position(const char *list, const char *item)
{
    for (int position = 0;; position++) {
        const size_t length = strcspn(list, ",");
        if (length == strlen(item) && memcmp(list, item, length) == 0)
            return position;
        if (list[length] == '\0')
            return -1;
        list += length + 1;
    }
}

bool text_is_refusal(const char *value)
{
    return text_list_position("Reject,Irrelevant,NotUnderstood", value) >= 0;
}
