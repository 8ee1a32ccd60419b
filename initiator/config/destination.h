/* What a TARGET, LUN or portal on the command line stands for, and how to log in to it. */
#pragma once

#include <holdfast/options.h>

#include "config/settings.h"

enum {
    LOGIN_ID_SIZE = 13
};

enum destination_kind {
    DESTINATION_PORTAL, /* for discovery */
    DESTINATION_TARGET, /* a LUN number may follow: see has_lun */
    DESTINATION_LUN,
};

struct destination {
    struct settings settings; /* the saved ones, then the flags; "url" may hold a secret */
    char *saved_name;         /* NULL for a URL */
    /* Safe to print. */
    const char *initiator_name;
    const char *target_name; /* NULL for a portal */
    const char *portal;      /* host:port */
    const char *url;         /* without credentials and LUN */
    bool has_lun;
    uint64_t lun;
    uint64_t timeout;
    /* A digest of the initiator name, the target name and any instance. It names the login's files.
     */
    char id[LOGIN_ID_SIZE];
    struct hf_options *parsed; /* holds the strings above; to log in, use destination_options() */
};

#define AUTO_DESTINATION CLEANUP(destination_clear)

/*
 * `text` is a URL or a saved name. `flags` may be NULL. Checks every value, but reads no secret
 * file. `destination` starts as {0}, and is to be cleared after a failure too.
 */
enum hf_status destination_resolve(struct destination *destination, const char *text,
                                   enum destination_kind kind, const struct settings *flags,
                                   struct hf_error *error);
void destination_clear(struct destination *destination);

/*
 * Reads the secret files. The options have no ISID source, so a session made with them gets a
 * random ISID and disturbs no other; for the stored ISID, go through client/access.h.
 */
enum hf_status destination_options(const struct destination *destination,
                                   struct hf_options **options, struct hf_error *error);
/* Adds to a failed authentication's message what the secret files suggest as its cause. */
void destination_explain(const struct destination *destination, struct hf_error *error);
