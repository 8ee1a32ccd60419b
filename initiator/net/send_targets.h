/* Turning a SendTargets answer (RFC 7143 appendix C) into portals that can be used from here. */
#pragma once

#include <holdfast/discovery.h>

#include "wire/portal.h"

enum {
    MAX_DISCOVERY_TEXT = 16 * 1024 * 1024,
    MAX_DISCOVERY_ENTRIES = 128 * 1024, /* pairs of a target and a portal */
    MAX_TARGET_PORTALS = 256,
};

struct hf_discovery {
    struct hf_discovery_entry *entries;
    size_t count;
    /* Names and addresses that were left out, and what was wrong with the first. */
    size_t skipped;
    struct hf_error first_skipped;
};

/* One more NUL must follow the answer. `asked` is the portal that gave it. */
enum hf_status send_targets_parse(const char *answer, size_t length, const struct portal *asked,
                                  struct hf_discovery **result, struct hf_error *error);
