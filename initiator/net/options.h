/* The inside of struct hf_options. Plain data, so that it can be copied; wipe the copy. */
#pragma once

#include <holdfast/options.h>

#include "net/url.h"
#include "session/config.h"

enum {
    MAX_BINDS = 8,
    BIND_TEXT_SIZE = 64,
    MAX_SESSIONS = 16,
};

/* This initiator's CHAP credentials and, for mutual CHAP, the target's. */
struct account {
    struct credential initiator, target;
};

/* A further portal that was given as a whole URL. */
struct portal_url {
    struct portal portal;
    char target_name[MAX_NAME_LENGTH + 1]; /* empty for that of the "url" option */
    struct account account;                /* without a user for that of the options */
    char lun_text[sizeof("18446744073709551615")];
};

struct hf_options {
    /* portals[0] is the URL's, and the "portal" options follow. The ISID is not set. */
    struct session_config session;
    char binds[MAX_BINDS][BIND_TEXT_SIZE];
    uint32_t bind_count;
    struct portal_url portal_urls[MAX_PORTALS - 1];
    uint32_t portal_url_count;
    uint32_t sessions; /* to each portal from each source */
    struct account discovery;

    uint64_t hold;         /* NEVER by default */
    uint32_t max_transfer; /* in bytes; 0 leaves it to the disk */
    bool read_only;
    bool multipath; /* find further portals by discovery */
    bool shared;    /* other hosts write to the LUNs */
    bool lun_reset;
    uint64_t proof_wait; /* may be NEVER */
    bool trust_wwid;     /* paths with one WWID reach the same bytes, unverified */

    hf_isid_fn *isid_source;
    void *isid_user;

    /* For hf_options_get(); empty when the URL has no such part. */
    char url_text[URL_TEXT_SIZE];
    char portal_text[PORTAL_TEXT_SIZE];
    char lun_text[sizeof("18446744073709551615")];
};

/* Checks what no single option can: that they fit together, and none is missing. */
enum hf_status options_check(const struct hf_options *options, bool for_discovery,
                             struct hf_error *error);
/* If the account has a user, it takes the place of the one that `session` has. */
void account_apply(const struct account *account, struct session_config *session);
/* Asks the ISID source, or makes a random one. */
enum hf_status options_isid(const struct hf_options *options, unsigned path_index,
                            const char *path_name, uint8_t isid[ISID_SIZE], struct hf_error *error);
