/* Escapes the bytes that a terminal or a log must not get. */
#include "base/escape.h"

#include <stdio.h>
#include <string.h>

#include "base/util.h"

static bool is_printable(uint32_t point)
{
    const bool control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    const bool surrogate = point >= 0xd800 && point < 0xe000;
    /* Line separators and direction overrides rearrange the text around them. */
    const bool layout =
        (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
    return !control && !surrogate && !layout && point <= 0x10ffff;
}

/* The length of the printable character at `text`, or 0. */
static size_t printable_length(const uint8_t *text, size_t available)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    if (text[0] < 0x80)
        return is_printable(text[0]) ? 1 : 0;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;

    const size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    if (length > available)
        return 0;
    uint32_t point = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3fU);
    }
    return point >= smallest[length] && is_printable(point) ? length : 0;
}

char *escape_text(char *out, size_t size, const void *text, size_t length)
{
    const uint8_t *bytes = text;
    size_t used = 0;
    for (size_t at = 0; at < length;) {
        const size_t plain = printable_length(bytes + at, length - at);
        const size_t needed = plain ? plain : strlen("\\xNN");
        if (used + needed >= size)
            break;
        if (plain)
            memcpy(out + used, bytes + at, plain);
        else
            snprintf(out + used, size - used, "\\x%02x", bytes[at]);
        used += needed;
        at += plain ? plain : 1;
    }
    out[used] = '\0';
    return out;
}
