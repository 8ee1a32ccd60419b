/* Holds the values that a negotiation settles. */
#include "session/params.h"

#include <inttypes.h>
#include <string.h>

#include "session/config.h"
#include "session/keys.h"

void params_default_offer(struct params *offer)
{
    *offer = (struct params){.max_send_data_segment_length = DEFAULT_SEGMENT_LENGTH};
    for (const struct key *key = text_keys; key_has_field(key); key++)
        key_put(key, offer, key->offer);
}

struct params params_consistent(const struct params *offer)
{
    struct params params = *offer;
    params.first_burst_length = MIN(params.first_burst_length, params.max_burst_length);
    if (params.error_recovery_level > 0 && params.data_sequence_in_order)
        params.max_outstanding_r2t = 1;
    return params;
}

/* On the wire names are case sensitive; people are not held to that. */
static const struct key *find_typed_key(const char *name, size_t length)
{
    for (size_t i = 0; i < KEY_COUNT; i++)
        if (strncasecmp(text_keys[i].name, name, length) == 0 && !text_keys[i].name[length])
            return &text_keys[i];
    return NULL;
}

static enum hf_status set_digest(const struct key *key, struct params *offer, const char *text,
                                 struct hf_error *error)
{
    static const struct {
        const char *name;
        uint32_t digests;
    } choices[] = {
        {"CRC32C", DIGEST_CRC32C},
        {"None", DIGEST_NONE},
        {"auto", DIGEST_CRC32C | DIGEST_NONE},
        {"CRC32C,None", DIGEST_CRC32C | DIGEST_NONE},
    };
    for (size_t i = 0; i < ARRAY_SIZE(choices); i++) {
        if (strcasecmp(text, choices[i].name) == 0) {
            key_put(key, offer, choices[i].digests);
            return HF_OK;
        }
    }
    return error_set(error, HF_ERR_USAGE, "%s must be crc32c, none or auto, not \"%s\"", key->name,
                     text);
}

static enum hf_status set_simple(const struct key *key, struct params *offer, const char *text,
                                 struct hf_error *error)
{
    const bool connections = key->offset == offsetof(struct params, max_connections);
    const uint32_t highest = connections ? MAX_CONNECTIONS : key->highest;
    uint32_t value = 0;
    if (key_parse_value(key, text, &value) && value <= highest) {
        key_put(key, offer, value);
        return HF_OK;
    }
    if (key->rule == RULE_AND || key->rule == RULE_OR)
        return error_set(error, HF_ERR_USAGE, "%s must be Yes or No, not \"%s\"", key->name, text);
    return error_set(error, HF_ERR_USAGE,
                     "%s must be a number from %" PRIu32 " to %" PRIu32 ", not \"%s\"", key->name,
                     key->lowest, highest, text);
}

enum hf_status params_set(struct params *offer, const char *assignment, struct hf_error *error)
{
    const char *equals = strchr(assignment, '=');
    if (!equals)
        return error_set(error, HF_ERR_USAGE,
                         "\"%s\" is not Key=Value, as in MaxBurstLength=262144", assignment);
    const size_t length = (size_t)(equals - assignment);
    const char *text = equals + 1;
    const struct key *key = find_typed_key(assignment, length);
    if (!key)
        return error_set(error, HF_ERR_USAGE,
                         "\"%.*s\" is no operational key of RFC 7143; holdfast(8) lists them",
                         (int)MIN(length, 80), assignment);
    if (key->rule == RULE_INFORMATION)
        return error_set(error, HF_ERR_USAGE, "%s is not negotiated, so it cannot be set",
                         key->name);
    if (key->fixed && strcasecmp(text, key->fixed) != 0)
        return error_set(error, HF_ERR_USAGE, "only %s=%s is supported", key->name, key->fixed);
    if (key->fixed)
        return HF_OK;
    return key->rule == RULE_DIGEST ? set_digest(key, offer, text, error)
                                    : set_simple(key, offer, text, error);
}

bool params_describe(const struct params *offer, const struct params *granted, size_t index,
                     struct hf_key_info *info)
{
    if (index >= KEY_COUNT || !key_has_field(&text_keys[index]))
        return false;
    const struct key *key = &text_keys[index];
    const struct params offered = params_consistent(offer);
    *info = (struct hf_key_info){.name = key->name};
    key_format_value(key, key_get(key, &offered), info->offered);
    if (granted)
        key_format_value(key,
                         key->rule == RULE_DECLARED ? granted->max_send_data_segment_length
                                                    : key_get(key, granted),
                         info->granted);
    return true;
}
