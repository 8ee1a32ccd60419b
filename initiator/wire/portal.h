/* A network portal, as users and TargetAddress keys spell it. */
#pragma once

#include "base/error.h"

enum {
    DEFAULT_PORT = 3260,
    MAX_HOST_LENGTH = 255,
    PORTAL_TEXT_SIZE = MAX_HOST_LENGTH + sizeof("[]:65535"),
};

struct portal {
    char host[MAX_HOST_LENGTH + 1]; /* a name or an address; IPv6 without brackets */
    uint16_t port;
};

/* Reads host[:port] or [IPv6][:port], then ",tag" if `group` is not NULL (-1 without one). */
enum hf_status portal_parse(const char *text, struct portal *portal, int32_t *group,
                            struct hf_error *error);
/* Returns `text`. */
char *portal_format(const struct portal *portal, char text[PORTAL_TEXT_SIZE]);
bool portal_equal(const struct portal *a, const struct portal *b);
