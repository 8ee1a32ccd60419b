/* Converts between bytes and hexadecimal text. */
#include "base/hex.h"

#include <string.h>

char *hex_encode(char *text, const uint8_t *bytes, size_t length)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < length; i++) {
        text[2 * i] = digits[bytes[i] >> 4];
        text[2 * i + 1] = digits[bytes[i] & 0xf];
    }
    text[2 * length] = '\0';
    return text;
}

int hex_digit(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    const int lower = digit | 0x20;
    return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

bool hex_decode(const char *text, uint8_t *bytes, size_t room, size_t *length)
{
    for (*length = 0; *text; text += 2) {
        const int high = hex_digit(text[0]);
        const int low = hex_digit(text[1]);
        if (high < 0 || low < 0 || *length == room)
            return false;
        bytes[(*length)++] = (uint8_t)(high << 4 | low);
    }
    return true;
}

bool hex_decode_word(const char *word, uint8_t *bytes, size_t room, size_t *length)
{
    word += strncasecmp(word, "0x", 2) == 0 ? 2 : 0;
    const char padded[] = {'0', word[0], '\0'};
    return hex_decode(strlen(word) == 1 ? padded : word, bytes, room, length) && *length > 0;
}
