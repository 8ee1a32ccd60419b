/* Reading sizes as people type them. */
#include "base/size.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

bool parse_size(const char *text, uint64_t *bytes)
{
    static const char units[] = "KMGT";
    if (!isdigit((unsigned char)*text))
        return false;
    char *rest = NULL;
    errno = 0;
    const uint64_t number = strtoull(text, &rest, 10);

    unsigned shift = 0;
    const char *unit = *rest ? strchr(units, toupper((unsigned char)*rest)) : NULL;
    if (unit) {
        shift = 10 * (unsigned)(unit - units + 1);
        rest += strcasecmp(rest + 1, "iB") == 0 ? strlen("KiB") : 1;
    }
    if (errno || *rest || number > UINT64_MAX >> shift)
        return false;
    *bytes = number << shift;
    return true;
}
