/* Makes the offers of a login, and answers the target's. */
#include "session/negotiation.h"

#include <string.h>

#include "wire/pdu.h"

static bool is_inherited(const struct negotiation *negotiation, const struct key *key)
{
    return !negotiation->leading && (key->flags & KEY_LEADING_ONLY);
}

void negotiation_init(struct negotiation *negotiation, const struct params *offer,
                      const struct params *session, bool discovery)
{
    *negotiation = (struct negotiation){
        .offer = params_consistent(offer),
        .result = {.max_send_data_segment_length = DEFAULT_SEGMENT_LENGTH},
        .leading = !session,
        .discovery = discovery,
    };
    if (discovery) {
        /* Level 0 is required (7.4.1), and some targets hang up on digests here. */
        negotiation->offer.header_digest = negotiation->offer.data_digest = DIGEST_NONE;
        negotiation->offer.error_recovery_level = 0;
        negotiation->offer.max_connections = 1;
    }
    for (const struct key *key = text_keys; key_has_field(key); key++) {
        uint32_t value = key->standard;
        if (session && is_inherited(negotiation, key)) {
            value = key_get(key, session);
            key_put(key, &negotiation->offer, value);
        }
        key_put(key, &negotiation->result, value);
    }
}

static void add_value(struct text_buffer *out, const struct key *key, uint32_t value)
{
    char text[KEY_VALUE_SIZE];
    text_add(out, key->name, key_format_value(key, value, text));
}

void negotiation_offer(struct negotiation *negotiation, struct text_buffer *out)
{
    /* The target may have lowered a value that others depend on. */
    for (const struct key *key = text_keys; key_has_field(key); key++)
        if (negotiation->states[key - text_keys] == KEY_SETTLED && (key->flags & KEY_LEADING_ONLY))
            key_put(key, &negotiation->offer, key_get(key, &negotiation->result));
    negotiation->offer = params_consistent(&negotiation->offer);

    for (const struct key *key = text_keys; key_has_field(key); key++) {
        enum key_state *state = &negotiation->states[key - text_keys];
        const uint32_t ours = key_get(key, &negotiation->offer);
        if (key->rule == RULE_DECLARED) {
            add_value(out, key, ours);
            key_put(key, &negotiation->result, ours);
            continue;
        }
        if (*state != KEY_UNTOUCHED || is_inherited(negotiation, key) ||
            (negotiation->discovery && (key->flags & KEY_NORMAL_ONLY)))
            continue;
        add_value(out, key, ours);
        *state = KEY_OFFERED;
        /* Where the offer alone decides, the answer is optional (6.2.2). */
        if (key->rule == RULE_AND || key->rule == RULE_OR)
            key_put(key, &negotiation->result, key_combine(key, ours, key->standard));
    }
}

/* A number above the key's range is taken for the highest within it. */
static bool parse_leniently(const struct key *key, const char *text, uint32_t *value)
{
    uint64_t number = 0;
    if (key_parse_value(key, text, value))
        return true;
    if (key->rule == RULE_AND || key->rule == RULE_OR || !text_parse_number(text, &number) ||
        number <= key->highest)
        return false;
    *value = key->highest;
    return true;
}

static enum hf_status take_declaration(struct negotiation *negotiation, const struct key *key,
                                       const char *text, struct hf_error *error)
{
    /* Drafts of the protocol had 0 for "no limit". Below 512, no PDU is sure to fit. */
    if (parse_leniently(key, text, &negotiation->result.max_send_data_segment_length) ||
        strcmp(text, "0") == 0)
        return HF_OK;
    return error_set(error, HF_ERR_PROTOCOL,
                     "the target declared %s=%.40s, which RFC 7143 does not allow", key->name,
                     text);
}

static enum hf_status digest_refused(const struct key *key, struct hf_error *error)
{
    return error_set(error, HF_ERR_UNSUPPORTED,
                     "the target does not agree to the %s that was asked for; change it on the "
                     "target, or use --%s-digest auto",
                     key->name,
                     key->offset == offsetof(struct params, data_digest) ? "data" : "header");
}

/* Two sides that differ on a digest could not read each other, and one was perhaps insisted on. */
static enum hf_status take_digest(struct negotiation *negotiation, const struct key *key,
                                  const char *text, struct hf_error *error)
{
    uint32_t theirs = 0;
    if (!key_parse_value(key, text, &theirs) || strchr(text, ','))
        return error_set(error, HF_ERR_PROTOCOL,
                         "the target answered %s=%.40s, which RFC 7143 does not allow", key->name,
                         text);
    if (!(theirs & key_get(key, &negotiation->offer)))
        return digest_refused(key, error);
    key_put(key, &negotiation->result, theirs);
    return HF_OK;
}

/* The value that asks least of the target. */
static uint32_t most_cautious(const struct key *key)
{
    if (key->rule == RULE_MAXIMUM)
        return key->standard;
    return key->rule == RULE_OR ? key->highest : key->lowest;
}

/*
 * No other answer fails a login. An initiator is always free to use less than a target allows, so
 * the offer stands against an answer that exceeds it, and nonsense gives the cautious value.
 */
static void take_answer(struct negotiation *negotiation, const struct key *key, const char *text)
{
    uint32_t theirs = 0;
    if (!parse_leniently(key, text, &theirs)) {
        theirs = most_cautious(key);
        negotiation->lacks_first_burst |=
            key->offset == offsetof(struct params, first_burst_length);
    }
    const uint32_t combined = key_combine(key, key_get(key, &negotiation->offer), theirs);
    key_put(key, &negotiation->result, key->flags & KEY_TARGET_DECIDES ? theirs : combined);
}

static uint32_t choose(const struct negotiation *negotiation, const struct key *key,
                       uint32_t theirs, const char *text)
{
    uint32_t value = key_combine(key, key_get(key, &negotiation->offer), theirs);
    if (key->rule == RULE_DIGEST && value == (DIGEST_CRC32C | DIGEST_NONE))
        value = text_list_position(text, "CRC32C") < text_list_position(text, "None")
                    ? DIGEST_CRC32C
                    : DIGEST_NONE;
    return value;
}

/* On a further connection the session's keys are answered too, and change nothing. */
static void take_offer(struct negotiation *negotiation, const struct key *key, const char *text,
                       struct text_buffer *out)
{
    uint32_t theirs = 0;
    if (!key_parse_value(key, text, &theirs)) {
        text_add(out, key->name, "Reject");
        return;
    }
    const uint32_t value = choose(negotiation, key, theirs, text);
    add_value(out, key, value);
    if (!is_inherited(negotiation, key) && value >= key->lowest)
        key_put(key, &negotiation->result, value);
}

static const char *fixed_answer(const struct key *key, const char *text)
{
    if (!key)
        return "NotUnderstood";
    return key->rule == RULE_FIXED && text_list_position(text, key->fixed) < 0 ? "Reject"
                                                                               : key->fixed;
}

enum hf_status negotiation_take(struct negotiation *negotiation, const struct text_pair *pair,
                                struct text_buffer *out, struct hf_error *error)
{
    const struct key *key = key_find(pair->key);
    if (key && key->rule == RULE_INFORMATION)
        return HF_OK;
    const bool refusal = text_is_refusal(pair->value);
    if (!key || key->fixed) {
        if (out && !refusal)
            text_add(out, pair->key, fixed_answer(key, pair->value));
        return HF_OK;
    }

    enum key_state *state = &negotiation->states[key - text_keys];
    const enum key_state before = *state;
    /* Neither an offer that cannot be answered nor a refusal of nothing settles anything. */
    if (before == KEY_UNTOUCHED && (refusal || (!out && key->rule != RULE_DECLARED)))
        return HF_OK;
    *state = KEY_SETTLED;
    if (refusal)
        return HF_OK;
    if (key->rule == RULE_DECLARED)
        return take_declaration(negotiation, key, pair->value, error);
    /* Of a key that comes twice, the later value stands. */
    if (before == KEY_UNTOUCHED)
        take_offer(negotiation, key, pair->value, out);
    else if (key->rule == RULE_DIGEST)
        return take_digest(negotiation, key, pair->value, error);
    else if (!is_inherited(negotiation, key))
        take_answer(negotiation, key, pair->value);
    return HF_OK;
}

enum hf_status negotiation_finish(struct negotiation *negotiation, struct hf_error *error)
{
    struct params *result = &negotiation->result;
    for (const struct key *key = text_keys; key->rule == RULE_DIGEST; key++)
        if (!(key_get(key, result) & key_get(key, &negotiation->offer)))
            return digest_refused(key, error);
    result->first_burst_length = MIN(result->first_burst_length, result->max_burst_length);
    if (negotiation->lacks_first_burst) {
        result->immediate_data = false;
        result->initial_r2t = true;
    }
    return HF_OK;
}
