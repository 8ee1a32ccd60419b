/* Wipes secrets from memory and from arguments. */
#include "config/secret.h"

#include <string.h>

void secret_free(char **secret)
{
    if (*secret)
        explicit_bzero(*secret, strlen(*secret));
    free(*secret);
    *secret = NULL;
}

/* Errs toward hiding: a mistyped URL holds a secret as much as a correct one. */
void secret_hide_in_url(char *argument)
{
    /* libiscsi's spelling of the target's secret. Found first, as the two may overlap. */
    char *query = strstr(argument, "password=");
    char *end = strrchr(argument, '@');
    if (end) {
        char *scheme = strstr(argument, "://");
        char *user = scheme && scheme < end ? scheme + strlen("://") : argument;
        char *mark = memchr(user, '%', (size_t)(end - user));
        if (!mark)
            mark = memchr(user, ':', (size_t)(end - user));
        if (mark)
            memset(mark + 1, '*', (size_t)(end - mark - 1));
    }

    if (query) {
        query += strlen("password=");
        memset(query, '*', strlen(query));
    }
}
