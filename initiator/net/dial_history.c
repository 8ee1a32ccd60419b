/* Remembers the last good address of each portal that is given by name. */
#include "net/dial_history.h"

#include <string.h>

struct known_address *dial_history_find(struct dial_history *history, const struct portal *portal)
{
    for (uint32_t i = 0; i < MIN(history->added, MAX_KNOWN_ADDRESSES); i++) {
        if (portal_equal(&history->known[i].portal, portal))
            return &history->known[i];
    }
    return NULL;
}

void dial_history_remember(struct dial_history *history, const struct portal *portal,
                           const struct sockaddr *address, socklen_t length)
{
    struct known_address *known = dial_history_find(history, portal);
    if (!known)
        known = &history->known[history->added++ % MAX_KNOWN_ADDRESSES];
    known->portal = *portal;
    known->length = MIN(length, (socklen_t)sizeof(known->address));
    memcpy(&known->address, address, known->length);
}
