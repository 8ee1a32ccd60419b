/* Parses a SendTargets answer into targets and portals. */
#include "net/send_targets.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "net/url.h"
#include "wire/text.h"

struct address {
    struct portal portal;
    int32_t group;
};

struct parser {
    struct hf_discovery *found;
    size_t capacity;
    const struct portal *asked;
    /* False when no record lists `asked`: it is behind NAT, a virtual address or a host name. */
    bool asked_is_listed;

    /* The record being read. `name` is NULL before the first, and in one that is skipped. */
    const char *name;
    struct address addresses[MAX_TARGET_PORTALS];
    size_t address_count;
};

enum reach {
    REACH_ANYWHERE,
    REACH_WILDCARD,
    REACH_LOOPBACK,
    REACH_LINK,
};

static enum reach reach_of(const struct portal *portal)
{
    char host[sizeof(portal->host)];
    snprintf(host, sizeof(host), "%.*s", (int)strcspn(portal->host, "%"), portal->host);
    struct in_addr v4;
    struct in6_addr v6;
    if (inet_pton(AF_INET, host, &v4) == 1) {
        if (ntohl(v4.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET)
            return REACH_LOOPBACK;
        return v4.s_addr == INADDR_ANY ? REACH_WILDCARD : REACH_ANYWHERE;
    }
    if (inet_pton(AF_INET6, host, &v6) != 1)
        return strcasecmp(host, "localhost") == 0 ? REACH_LOOPBACK : REACH_ANYWHERE;
    if (IN6_IS_ADDR_LOOPBACK(&v6))
        return REACH_LOOPBACK;
    if (IN6_IS_ADDR_LINKLOCAL(&v6))
        return REACH_LINK;
    return IN6_IS_ADDR_UNSPECIFIED(&v6) ? REACH_WILDCARD : REACH_ANYWHERE;
}

/* Reads an address as the target sees it, and gives it as this host must use it. */
static enum hf_status read_address(const char *text, const struct portal *asked,
                                   struct address *address, struct hf_error *why)
{
    struct portal *portal = &address->portal;
    if (portal_parse(text, portal, &address->group, why) != HF_OK)
        return HF_ERR_PROTOCOL;
    /* A zone names an interface of the host that wrote it. */
    char *zone = strchrnul(portal->host, '%');
    *zone = '\0';

    switch (reach_of(portal)) {
    case REACH_WILDCARD:
        memcpy(portal->host, asked->host, sizeof(portal->host));
        break;
    case REACH_LOOPBACK:
        if (reach_of(asked) != REACH_LOOPBACK)
            return error_set(why, HF_ERR_PROTOCOL, "it is local to the target's host");
        break;
    case REACH_LINK:
        if (!strchr(asked->host, '%'))
            return error_set(why, HF_ERR_PROTOCOL, "it is link-local, on an unknown link");
        snprintf(zone, sizeof(portal->host) - (size_t)(zone - portal->host), "%s",
                 strchr(asked->host, '%'));
        break;
    case REACH_ANYWHERE:
        break;
    }
    return HF_OK;
}

static bool lists_portal(struct text_reader reader, const struct portal *asked)
{
    struct text_pair pair;
    struct address address;
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;)
        if (item == TEXT_PAIR && strcmp(pair.key, "TargetAddress") == 0 &&
            read_address(pair.value, asked, &address, NULL) == HF_OK &&
            portal_equal(&address.portal, asked))
            return true;
    return false;
}

static void skip(struct parser *parser, const struct text_pair *pair, const char *why)
{
    if (parser->found->skipped++ == 0)
        error_set(&parser->found->first_skipped, HF_ERR_PROTOCOL, "%s=%.80s: %s", pair->key,
                  pair->value, why);
}

static enum hf_status add_entry(struct parser *parser, const struct address *address,
                                struct hf_error *error)
{
    struct hf_discovery *found = parser->found;
    if (found->count == MAX_DISCOVERY_ENTRIES)
        return error_set(error, HF_ERR_PROTOCOL,
                         "the portal lists more than the limit of %d targets and portals",
                         MAX_DISCOVERY_ENTRIES);
    if (found->count == parser->capacity) {
        const size_t capacity = MAX(2 * parser->capacity, 16);
        void *entries = reallocarray(found->entries, capacity, sizeof(*found->entries));
        if (!entries)
            return error_no_memory(error);
        found->entries = entries;
        parser->capacity = capacity;
    }

    char portal[PORTAL_TEXT_SIZE];
    char url[URL_TEXT_SIZE];
    portal_format(&address->portal, portal);
    url_format(&address->portal, parser->name, url);
    /* One allocation holds all three strings, and `target_name` owns it. */
    char *text = malloc(strlen(parser->name) + strlen(portal) + strlen(url) + 3);
    if (!text)
        return error_no_memory(error);
    char *portal_copy = stpcpy(text, parser->name) + 1;
    char *url_copy = stpcpy(portal_copy, portal) + 1;
    stpcpy(url_copy, url);
    found->entries[found->count++] =
        (struct hf_discovery_entry){text, portal_copy, url_copy, address->group};
    return HF_OK;
}

static const struct address *find_address(const struct parser *parser, const struct portal *portal)
{
    for (size_t i = 0; i < parser->address_count; i++)
        if (portal_equal(&parser->addresses[i].portal, portal))
            return &parser->addresses[i];
    return NULL;
}

static int32_t only_group(const struct parser *parser)
{
    for (size_t i = 1; i < parser->address_count; i++)
        if (parser->addresses[i].group != parser->addresses[0].group)
            return -1;
    return parser->address_count ? parser->addresses[0].group : -1;
}

/* The portal that answered is the only one known to be reachable, so it goes first. */
static enum hf_status end_record(struct parser *parser, struct hf_error *error)
{
    if (!parser->name)
        return HF_OK;
    const struct address unlisted = {*parser->asked, only_group(parser)};
    const struct address *first = find_address(parser, parser->asked);
    if (!parser->asked_is_listed || parser->address_count == 0)
        first = &unlisted;
    enum hf_status status = first ? add_entry(parser, first, error) : HF_OK;
    for (size_t i = 0; i < parser->address_count && status == HF_OK; i++)
        if (&parser->addresses[i] != first)
            status = add_entry(parser, &parser->addresses[i], error);
    parser->name = NULL;
    parser->address_count = 0;
    return status;
}

static enum hf_status take_name(struct parser *parser, const struct text_pair *pair,
                                struct hf_error *error)
{
    /* Some targets start a record for each portal group. */
    if (parser->name && strcmp(parser->name, pair->value) == 0)
        return HF_OK;
    const enum hf_status status = end_record(parser, error);
    if (name_is_usable(pair->value))
        parser->name = pair->value;
    else
        skip(parser, pair, "the name is empty, unprintable or over 223 bytes");
    return status;
}

static enum hf_status take_address(struct parser *parser, const struct text_pair *pair,
                                   struct hf_error *error)
{
    struct address address;
    struct hf_error why;
    if (read_address(pair->value, parser->asked, &address, &why) != HF_OK) {
        skip(parser, pair, why.message);
        return HF_OK;
    }
    if (find_address(parser, &address.portal))
        return HF_OK;
    if (parser->address_count == MAX_TARGET_PORTALS)
        return error_set(error, HF_ERR_PROTOCOL, "%s has more than the limit of %d portals",
                         parser->name, MAX_TARGET_PORTALS);
    parser->addresses[parser->address_count++] = address;
    return HF_OK;
}

static enum hf_status take_pair(struct parser *parser, const struct text_pair *pair,
                                struct hf_error *error)
{
    if (strcmp(pair->key, "TargetName") == 0)
        return take_name(parser, pair, error);
    if (strcmp(pair->key, "TargetAddress") == 0 && parser->name)
        return take_address(parser, pair, error);
    if (strcmp(pair->key, "SendTargets") == 0 && text_is_refusal(pair->value))
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "the portal does not list its targets (SendTargets=%s); ask its "
                         "administrator for the target's name",
                         pair->value);
    return HF_OK;
}

static enum hf_status take_answer(struct parser *parser, struct text_reader reader,
                                  struct hf_error *error)
{
    parser->asked_is_listed = lists_portal(reader, parser->asked);
    struct text_pair pair;
    for (enum text_item item; (item = text_read(&reader, &pair)) != TEXT_END;) {
        const enum hf_status status = item == TEXT_PAIR ? take_pair(parser, &pair, error) : HF_OK;
        if (status != HF_OK)
            return status;
    }
    return end_record(parser, error);
}

enum hf_status send_targets_parse(const char *answer, size_t length, const struct portal *asked,
                                  struct hf_discovery **result, struct hf_error *error)
{
    AUTO_FREE struct parser *parser = calloc(1, sizeof(*parser));
    if (!parser || !(parser->found = calloc(1, sizeof(*parser->found))))
        return error_no_memory(error);
    parser->asked = asked;
    const enum hf_status status = take_answer(parser, (struct text_reader){answer, length}, error);
    if (status == HF_OK)
        *result = parser->found;
    else
        hf_discovery_free(parser->found);
    return status;
}

const struct hf_discovery_entry *hf_discovery_entry(const struct hf_discovery *discovery,
                                                    size_t index)
{
    return discovery && index < discovery->count ? &discovery->entries[index] : NULL;
}

void hf_discovery_free(struct hf_discovery *discovery)
{
    if (!discovery)
        return;
    for (size_t i = 0; i < discovery->count; i++)
        free((void *)discovery->entries[i].target_name);
    free(discovery->entries);
    free(discovery);
}
