/* The login phase of one connection (RFC 7143 6.3), a whole PDU at a time. */
#pragma once

#include "session/chap.h"
#include "session/config.h"

enum {
    MAX_LOGIN_TEXT = 64 * 1024, /* in one request or response, over all its PDUs */
    MAX_LOGIN_ROUNDS = 32,      /* whole responses */
    MAX_LOGIN_PDUS = 1024,
};

struct login;

struct login_request {
    const struct session_config *config; /* must outlive the login */
    /* The session's values when joining it, with its TSIH; NULL and 0 for a leading login. */
    const struct params *session_params;
    uint16_t tsih;
    uint16_t cid;
    uint32_t itt;
    uint32_t cmd_sn;
    uint32_t exp_stat_sn; /* of the old connection, when its CID is reinstated */
    bool md5_only;
    bool skips_security; /* begin in the operational stage, and so without authentication */
    random_fn *random;
    void *user;
};

enum login_step {
    LOGIN_SEND, /* login_next_pdu() has the next request */
    LOGIN_DONE,
    LOGIN_REDIRECTED,
    LOGIN_FAILED,
};

struct login_result {
    /* LOGIN_DONE */
    struct params params; /* the session's values together with this connection's */
    uint16_t tsih;
    int32_t portal_group;            /* -1 when the target gave none */
    uint32_t stat_sn;                /* of the last Login Response */
    uint32_t exp_cmd_sn, max_cmd_sn; /* likewise */
    char authentication[32];         /* as in struct hf_path_info */

    /* LOGIN_REDIRECTED */
    struct portal redirect;
    bool redirect_is_permanent;

    /* LOGIN_FAILED */
    struct hf_error error;
    uint16_t status; /* Status-Class and Status-Detail; 0 when the failure was not a refusal */

    /* Kept current, since a target may just hang up: CHAP_A offered more than MD5, and MD5 too,
     * and the target has neither chosen MD5 nor accepted the response. */
    bool md5_only_may_help;
    /* Likewise: a hang-up or this refusal may mean that it missed the keys of the first request. */
    bool skipping_security_may_help;
    /* Likewise: what to try if it does. */
    const char *hangup_advice;
};

/* Returns NULL when memory runs out. The first request is ready at once. */
struct login *login_new(const struct login_request *request);
void login_free(struct login *login);

/*
 * Call it once for each request. Fills the whole header. Returns the data segment, unpadded and
 * valid until the next call on the login.
 */
const uint8_t *login_next_pdu(struct login *login, uint8_t bhs[BHS_SIZE]);
/* Takes a Login Response, whose data segment is at most DEFAULT_SEGMENT_LENGTH. */
enum login_step login_receive(struct login *login, const uint8_t bhs[BHS_SIZE],
                              const uint8_t *data);
const struct login_result *login_result(const struct login *login);
