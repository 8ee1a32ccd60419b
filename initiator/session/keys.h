/* The one table of the text keys of RFC 7143 section 13, and the rules that it gives them. */
#pragma once

#include "session/params.h"

/* How a result follows from the two sides' values. */
enum key_rule {
    RULE_DIGEST, /* the first of a list that both allow */
    RULE_MINIMUM,
    RULE_MAXIMUM,
    RULE_AND,
    RULE_OR,
    RULE_DECLARED, /* each side states its own number */
    /* The rest have no field in struct params, and are never offered. */
    RULE_FIXED,       /* the only answer is `fixed`, or Reject when the target does not list it */
    RULE_ALWAYS,      /* the answer to any offer is `fixed` */
    RULE_INFORMATION, /* needs no answer */
};

enum key_flag {
    KEY_LEADING_ONLY = 1 << 0,
    KEY_NORMAL_ONLY = 1 << 1,    /* irrelevant in a discovery session */
    KEY_TARGET_DECIDES = 1 << 2, /* it will act on its answer, even on one above the offer */
};

struct key {
    const char *name;
    enum key_rule rule;
    uint32_t flags;
    size_t offset;     /* in struct params */
    uint32_t standard; /* the value when nothing was negotiated */
    uint32_t offer;    /* Holdfast's default */
    uint32_t lowest, highest;
    const char *fixed;
};

enum {
    KEY_COUNT = 29,
    KEY_VALUE_SIZE = 32,
};

/* Those with a field come first. */
extern const struct key text_keys[KEY_COUNT];

/* Returns NULL for an unknown key. */
const struct key *key_find(const char *name);
bool key_has_field(const struct key *key);
uint32_t key_get(const struct key *key, const struct params *params);
void key_put(const struct key *key, struct params *params, uint32_t value);

/* False when the text is no admissible value. A list of digests gives the set of those known. */
bool key_parse_value(const struct key *key, const char *text, uint32_t *value);
/* Returns `text`. */
char *key_format_value(const struct key *key, uint32_t value, char text[KEY_VALUE_SIZE]);
/* The result function. For digests, the set that both allow. */
uint32_t key_combine(const struct key *key, uint32_t ours, uint32_t theirs);
