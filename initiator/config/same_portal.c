/* Compares portals by their text, and then by their addresses. */
#include "config/same_portal.h"

#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include "base/util.h"

static void free_addresses(struct addrinfo **addresses)
{
    if (*addresses)
        freeaddrinfo(*addresses);
}

static struct addrinfo *look_up(const char *portal, const char *colon)
{
    const int brackets = *portal == '[' ? 1 : 0;
    char host[NI_MAXHOST];
    snprintf(host, sizeof(host), "%.*s", (int)(colon - portal) - 2 * brackets, portal + brackets);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *addresses = NULL;
    return getaddrinfo(host, NULL, &hints, &addresses) == 0 ? addresses : NULL;
}

bool is_same_portal(const char *one, const char *other)
{
    if (strcasecmp(one, other) == 0)
        return true;
    const char *one_port = strrchr(one, ':');
    const char *other_port = strrchr(other, ':');
    if (!one_port || !other_port || strcmp(one_port, other_port) != 0)
        return false;

    CLEANUP(free_addresses) struct addrinfo *ones = look_up(one, one_port);
    CLEANUP(free_addresses) struct addrinfo *others = look_up(other, other_port);
    for (const struct addrinfo *a = ones; a; a = a->ai_next) {
        for (const struct addrinfo *b = others; b; b = b->ai_next) {
            if (a->ai_addrlen == b->ai_addrlen &&
                memcmp(a->ai_addr, b->ai_addr, a->ai_addrlen) == 0)
                return true;
        }
    }
    return false;
}
