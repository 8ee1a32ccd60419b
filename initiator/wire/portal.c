/* Parses and spells portals. */
#include "wire/portal.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "wire/text.h"

static bool is_name(const char *text)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";
    return text[0] != '\0' && text[0] != '-' && text[strspn(text, allowed)] == '\0';
}

/* Returns the zone, which is empty or starts with '%'; NULL when `host` is no IPv6 address. */
static const char *parse_ipv6(const char *host, struct in6_addr *address)
{
    char text[INET6_ADDRSTRLEN] = "";
    const char *zone = strchrnul(host, '%');
    if (zone - host >= INET6_ADDRSTRLEN || (*zone && !is_name(zone + 1)))
        return NULL;
    memcpy(text, host, (size_t)(zone - host));
    return inet_pton(AF_INET6, text, address) == 1 ? zone : NULL;
}

/* Reads a 16-bit number up to the next comma, and moves past it. */
static bool take_number(const char **text, uint16_t *number)
{
    const size_t length = strcspn(*text, ",");
    uint64_t value = 0;
    if (!text_parse_decimal(*text, length, &value) || value > UINT16_MAX)
        return false;
    *text += length;
    *number = (uint16_t)value;
    return true;
}

/* This and the next return what is wrong, or NULL. */
static const char *take_host(const char **text, char host[MAX_HOST_LENGTH + 1])
{
    const bool bracketed = **text == '[';
    const char *start = *text + bracketed;
    const size_t length = strcspn(start, bracketed ? "]" : ":,");
    if (bracketed && start[length] != ']')
        return "the '[' before an IPv6 address has no ']'";
    if (!bracketed && strchr(start, ':') != strrchr(start, ':'))
        return "there is more than one ':'; an IPv6 address goes in brackets, as in [::1]:3260";
    if (length == 0)
        return "the host is missing";
    if (length > MAX_HOST_LENGTH)
        return "the host name is longer than 255 characters";
    memcpy(host, start, length);
    host[length] = '\0';
    *text = start + length + bracketed;

    struct in6_addr address;
    if (bracketed)
        return parse_ipv6(host, &address) ? NULL : "the brackets hold no IPv6 address";
    return is_name(host) ? NULL : "a host name has only letters, digits, '.', '-' and '_'";
}

static const char *take_portal(const char *text, struct portal *portal, int32_t *group)
{
    const char *fault = take_host(&text, portal->host);
    if (fault)
        return fault;
    if (*text == ':') {
        text++;
        if (!take_number(&text, &portal->port) || portal->port == 0)
            return "the port must be a number from 1 to 65535";
    }
    if (group)
        *group = -1;
    if (group && *text == ',') {
        uint16_t tag = 0;
        text++;
        if (!take_number(&text, &tag))
            return "the portal group tag must be a number from 0 to 65535";
        *group = tag;
    }
    return *text ? "there is stray text after host:port" : NULL;
}

enum hf_status portal_parse(const char *text, struct portal *portal, int32_t *group,
                            struct hf_error *error)
{
    struct portal parsed = {.port = DEFAULT_PORT};
    const char *fault = take_portal(text, &parsed, group);
    /* The text is not quoted: in a mistyped URL it may be the secret. */
    if (fault)
        return error_set(error, HF_ERR_USAGE, "%s", fault);
    *portal = parsed;
    return HF_OK;
}

char *portal_format(const struct portal *portal, char text[PORTAL_TEXT_SIZE])
{
    snprintf(text, PORTAL_TEXT_SIZE, strchr(portal->host, ':') ? "[%s]:%u" : "%s:%u", portal->host,
             portal->port);
    return text;
}

bool portal_equal(const struct portal *a, const struct portal *b)
{
    if (a->port != b->port)
        return false;
    struct in6_addr address_a;
    struct in6_addr address_b;
    const char *zone_a = parse_ipv6(a->host, &address_a);
    const char *zone_b = parse_ipv6(b->host, &address_b);
    if (zone_a && zone_b)
        return IN6_ARE_ADDR_EQUAL(&address_a, &address_b) && strcmp(zone_a, zone_b) == 0;
    return strcasecmp(a->host, b->host) == 0;
}
