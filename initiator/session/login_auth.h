/* The security stage of a login (RFC 7143 6.3.2): choosing a method and carrying it out. */
#pragma once

#include "session/login.h"

/* What the target's next response should bring. */
enum auth_state {
    AUTH_METHOD,
    AUTH_CHALLENGE,
    AUTH_VERDICT, /* on our response, with the target's own if CHAP is mutual */
    AUTH_DONE,
};

struct auth {
    enum auth_state state;
    struct chap chap;
};

/* The security keys of one response; NULL where absent. */
struct auth_keys {
    const char *method;
    struct chap_keys chap;
};

void auth_start(struct auth *auth, const struct login_request *request, struct text_buffer *out);
/* Where the value of `key` belongs, or NULL when it is no security key. */
const char **auth_slot(struct auth_keys *keys, const char *key);
/* Takes a successful response. `last` when the target ends the stage with it. */
enum hf_status auth_advance(struct auth *auth, const struct auth_keys *keys, bool last,
                            struct text_buffer *out, struct hf_error *error);
/* Whether the next request may ask to end the stage. */
bool auth_may_end(const struct auth *auth);
/* The security stage is over, or left out, and nobody was authenticated. */
bool auth_is_skipped(const struct auth *auth);
/* Neither side has insisted on authentication so far. */
bool auth_is_dispensable(const struct auth *auth);
bool auth_md5_only_may_help(const struct auth *auth);
/* Puts the target's "authentication failure" into words that fit the step it came at. */
enum hf_status auth_explain_refusal(const struct auth *auth, struct hf_error *error);
/* Likewise for a bare "initiator error" in the security stage. */
enum hf_status auth_explain_vague_refusal(const struct auth *auth, struct hf_error *error);
const char *auth_hangup_advice(const struct auth *auth);
void auth_describe(const struct auth *auth, char *text, size_t size);
