/* Settling the operational keys of one login (RFC 7143 6.2). */
#pragma once

#include "session/keys.h"
#include "wire/text.h"

enum key_state {
    KEY_UNTOUCHED,
    KEY_OFFERED,
    KEY_SETTLED,
};

struct negotiation {
    struct params offer;
    struct params result;
    bool leading, discovery;
    bool lacks_first_burst; /* the answer was of no use, so no data goes unsolicited */
    enum key_state states[KEY_COUNT];
};

/* `session` holds the values of the session to join, and is NULL for a leading login. */
void negotiation_init(struct negotiation *negotiation, const struct params *offer,
                      const struct params *session, bool discovery);
/* Offers every key that applies and that the target has not brought up itself. */
void negotiation_offer(struct negotiation *negotiation, struct text_buffer *out);
/* Takes an answer, a declaration or an offer. `out` is NULL when no answer can follow. */
enum hf_status negotiation_take(struct negotiation *negotiation, const struct text_pair *pair,
                                struct text_buffer *out, struct hf_error *error);
/* Completes `result`, or says why it is not acceptable. */
enum hf_status negotiation_finish(struct negotiation *negotiation, struct hf_error *error);
