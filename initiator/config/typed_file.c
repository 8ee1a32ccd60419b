/* Reads the files that people type, and decodes them to UTF-8 lines. */
#include "config/typed_file.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <string.h>

#include <openssl/crypto.h>

#include "os/files.h"

enum {
    BYTE_ORDER_MARK = 0xfeff,
    HIGH_SURROGATES = 0xd800,
    LOW_SURROGATES = 0xdc00,
    SURROGATES_END = 0xe000,
    LAST_CHARACTER = 0x10ffff,
    DOS_END_OF_FILE = 0x1a,
};

/* iconv(3) would do the conversion, but leaves copies of a secret in buffers of its own. */
struct decoder {
    const uint8_t *next, *end;
    size_t width; /* of a code unit, in bytes */
    bool big_endian;
};

static uint32_t peek_unit(const struct decoder *decoder)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < decoder->width; i++)
        unit = unit << 8 | decoder->next[decoder->big_endian ? i : decoder->width - 1 - i];
    return unit;
}

static bool has_unit(const struct decoder *decoder)
{
    return (size_t)(decoder->end - decoder->next) >= decoder->width;
}

/* A wide encoding shows in its first unit: a byte-order mark, or ASCII padded with zeros. */
static struct decoder detect_encoding(const uint8_t *bytes, size_t length)
{
    for (size_t width = 4; width >= 2; width /= 2) {
        for (int big_endian = 0; big_endian <= 1; big_endian++) {
            struct decoder wide = {bytes, bytes + length, width, big_endian};
            uint32_t first = has_unit(&wide) ? peek_unit(&wide) : 0;
            if (first == BYTE_ORDER_MARK)
                wide.next += width;
            if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
                return wide;
        }
    }
    struct decoder narrow = {bytes, bytes + length, 1, false};
    while (narrow.end - narrow.next >= 3 && memcmp(narrow.next, "\xef\xbb\xbf", 3) == 0)
        narrow.next += 3;
    return narrow;
}

/* Returns 0 for what no text holds. */
static uint32_t take_character(struct decoder *decoder)
{
    if (!has_unit(decoder))
        return 0;
    uint32_t unit = peek_unit(decoder);
    decoder->next += decoder->width;
    if (unit < HIGH_SURROGATES || unit >= SURROGATES_END)
        return unit <= LAST_CHARACTER ? unit : 0;

    uint32_t low = has_unit(decoder) ? peek_unit(decoder) : 0;
    if (unit >= LOW_SURROGATES || low < LOW_SURROGATES || low >= SURROGATES_END)
        return 0;
    decoder->next += decoder->width;
    return 0x10000 + ((unit - HIGH_SURROGATES) << 10) + (low - LOW_SURROGATES);
}

static char *put_utf8(char *out, uint32_t character)
{
    static const uint8_t lead[] = {0x00, 0xc0, 0xe0, 0xf0};
    int trailing = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);
    *out++ = (char)(lead[trailing] | character >> (6 * trailing));
    while (trailing-- > 0)
        *out++ = (char)(0x80 | (character >> (6 * trailing) & 0x3f));
    return out;
}

/* Returns 0, or the number of the line that is not text. */
static size_t decode(struct decoder *decoder, char *text)
{
    char *out = text;
    size_t line = 1;
    uint32_t previous = 0;
    while (decoder->next < decoder->end) {
        uint32_t character = take_character(decoder);
        if (character == 0)
            return line;
        if (character == DOS_END_OF_FILE && decoder->next == decoder->end)
            break;
        if (character == '\r' || (character == '\n' && previous != '\r')) {
            *out++ = '\n';
            line++;
        } else if (character != '\n' && decoder->width == 1) {
            *out++ = (char)character;
        } else if (character != '\n') {
            out = put_utf8(out, character);
        }
        previous = character;
    }
    if (out > text && out[-1] != '\n')
        *out = '\n';
    return 0;
}

enum hf_status typed_text_decode(const void *bytes, size_t length, const char *name, char **text,
                                 struct hf_error *error)
{
    *text = NULL;
    if (length > TYPED_FILE_MAX_SIZE)
        return error_set(error, HF_ERR_USAGE, "%s is larger than %d KiB; is it the right file?",
                         name, TYPED_FILE_MAX_SIZE / 1024);
    /* Two bytes of UTF-16 become three at most; then a line end and the terminator. */
    *text = calloc(length + length / 2 + 2, 1);
    if (!*text)
        return error_no_memory(error);

    struct decoder decoder = detect_encoding(bytes, length);
    size_t bad_line = decode(&decoder, *text);
    if (bad_line == 0)
        return HF_OK;
    typed_text_free(text);
    return error_set(error, HF_ERR_USAGE, "%s, line %zu: %s; save the file as UTF-8 text", name,
                     bad_line, decoder.width == 1 ? "a zero byte" : "broken UTF-16 or UTF-32");
}

void typed_text_free(char **text)
{
    /* Not strlen(): the text may have been cut into pieces in place. */
    if (*text)
        OPENSSL_cleanse(*text, malloc_usable_size(*text));
    free(*text);
    *text = NULL;
}

enum hf_status typed_stream_read(int fd, const char *name, char **text, struct hf_error *error)
{
    *text = NULL;
    /* One byte more than is allowed lets the decoder refuse a text that is too long. */
    const size_t room = TYPED_FILE_MAX_SIZE + 1;
    AUTO_FREE char *bytes = malloc(room);
    if (!bytes)
        return error_no_memory(error);
    size_t length = 0;
    const int code = read_up_to(fd, bytes, room, &length);
    const enum hf_status status = code ? error_from_errno(error, code, "cannot read %s", name)
                                       : typed_text_decode(bytes, length, name, text, error);
    OPENSSL_cleanse(bytes, length);
    return status;
}

enum hf_status typed_file_read(const char *path, char **text, struct hf_error *error)
{
    *text = NULL;
    AUTO_CLOSE const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd >= 0)
        return typed_stream_read(fd, path, text, error);
    if (errno == ENOENT)
        return error_set(error, HF_ERR_NOT_FOUND, "cannot read %s: there is no such file", path);
    return error_from_errno(error, errno, "cannot read %s", path);
}

enum hf_status typed_file_read_secret(const char *path, char **secret, struct hf_error *error)
{
    enum hf_status status = typed_file_read(path, secret, error);
    if (status == HF_ERR_NOT_FOUND)
        return error_set(error, HF_ERR_USAGE, "cannot read %s: there is no such file", path);
    if (!*secret)
        return status;

    size_t blank_lines = strspn(*secret, "\n");
    size_t length = strcspn(*secret + blank_lines, "\n");
    const char *rest = *secret + blank_lines + length;
    if (length == 0)
        status = error_set(error, HF_ERR_USAGE, "%s is empty; it should hold the secret", path);
    else if (rest[strspn(rest, " \t\n")] != '\0')
        status = error_set(error, HF_ERR_USAGE,
                           "%s has more than one line; it should hold the secret alone", path);
    if (status != HF_OK) {
        typed_text_free(secret);
        return status;
    }
    memmove(*secret, *secret + blank_lines, length);
    (*secret)[length] = '\0';
    return HF_OK;
}

ptrdiff_t typed_next_line(const char **cursor, char *line, size_t size)
{
    if (**cursor == '\0')
        return -1;
    size_t length = strcspn(*cursor, "\n");
    size_t kept = MIN(length, size - 1);
    memcpy(line, *cursor, kept);
    line[kept] = '\0';
    *cursor += length + ((*cursor)[length] == '\n');
    return (ptrdiff_t)length;
}

static bool cut_prefix(char **text, const char *prefix)
{
    bool found = strncmp(*text, prefix, strlen(prefix)) == 0;
    *text += found ? strlen(prefix) : 0;
    return found;
}

static bool cut_suffix(const char *start, char **end, const char *suffix)
{
    size_t length = strlen(suffix);
    bool found = (size_t)(*end - start) >= length && memcmp(*end - length, suffix, length) == 0;
    *end -= found ? length : 0;
    return found;
}

char *typed_trim(char *value)
{
    static const char *const quotes[][2] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};

    while (cut_prefix(&value, " ") || cut_prefix(&value, "\t") || cut_prefix(&value, "\u00a0"))
        continue;
    char *end = value + strlen(value);
    while (cut_suffix(value, &end, " ") || cut_suffix(value, &end, "\t") ||
           cut_suffix(value, &end, "\u00a0"))
        continue;
    *end = '\0';

    for (size_t i = 0; i < ARRAY_SIZE(quotes); i++) {
        char *inside = value;
        if (cut_prefix(&inside, quotes[i][0]) && cut_suffix(inside, &end, quotes[i][1])) {
            *end = '\0';
            return inside;
        }
    }
    return value;
}

bool typed_was_padded(char *value)
{
    const size_t length = strlen(value);
    return strlen(typed_trim(value)) != length;
}
