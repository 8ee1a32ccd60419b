/* Spells a length of time. */
#include "base/duration.h"

#include <string.h>

#define DIGITS "0123456789"

enum {
    MAX_SECONDS = 365 * 24 * 3600
};

/* Not strtod(), whose decimal point depends on the program's locale. */
bool parse_seconds(const char *text, uint64_t *time)
{
    const size_t whole_length = strspn(text, DIGITS);
    const char *fraction = text + whole_length + (text[whole_length] == '.');
    if ((whole_length == 0 && !*fraction) || fraction[strspn(fraction, DIGITS)] != '\0')
        return false;
    const uint64_t seconds = whole_length > 0 ? strtoull(text, NULL, 10) : 0;
    if (seconds > MAX_SECONDS)
        return false;
    *time = seconds * SECOND;
    for (uint64_t unit = SECOND / 10; *fraction; fraction++, unit /= 10)
        *time += unit * (uint64_t)(*fraction - '0');
    return true;
}
