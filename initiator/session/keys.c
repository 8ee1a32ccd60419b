/* The table of operational keys, with the rule that settles each. */
#include "session/keys.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "wire/pdu.h"
#include "wire/text.h"

#define FIELD(name) offsetof(struct params, name)
#define SESSION     (KEY_LEADING_ONLY | KEY_NORMAL_ONLY)
#define TRANSFER    (SESSION | KEY_TARGET_DECIDES)
#define ANY_DIGEST  (DIGEST_CRC32C | DIGEST_NONE)
#define LENGTHS     512, 0xffffff

/* clang-format off */
const struct key text_keys[] = {
    /* name, rule, flags, field,
     *     the RFC's default, our offer, lowest, highest */
    {"HeaderDigest", RULE_DIGEST, 0, FIELD(header_digest),
        DIGEST_NONE, ANY_DIGEST, DIGEST_NONE, ANY_DIGEST, NULL},
    {"DataDigest", RULE_DIGEST, 0, FIELD(data_digest),
        DIGEST_NONE, ANY_DIGEST, DIGEST_NONE, ANY_DIGEST, NULL},
    {"MaxRecvDataSegmentLength", RULE_DECLARED, 0, FIELD(max_recv_data_segment_length),
        DEFAULT_SEGMENT_LENGTH, 256 * KIB, LENGTHS, NULL},
    {"MaxConnections", RULE_MINIMUM, SESSION, FIELD(max_connections),
        1, 1, 1, 65535, NULL},
    {"InitialR2T", RULE_OR, SESSION, FIELD(initial_r2t),
        true, false, false, true, NULL},
    {"ImmediateData", RULE_AND, SESSION, FIELD(immediate_data),
        true, true, false, true, NULL},
    {"MaxBurstLength", RULE_MINIMUM, TRANSFER, FIELD(max_burst_length),
        256 * KIB, MIB, LENGTHS, NULL},
    {"FirstBurstLength", RULE_MINIMUM, TRANSFER, FIELD(first_burst_length),
        64 * KIB, 256 * KIB, LENGTHS, NULL},
    {"DefaultTime2Wait", RULE_MAXIMUM, KEY_LEADING_ONLY, FIELD(default_time2wait),
        2, 0, 0, 3600, NULL},
    {"DefaultTime2Retain", RULE_MINIMUM, KEY_LEADING_ONLY, FIELD(default_time2retain),
        20, 20, 0, 3600, NULL},
    {"MaxOutstandingR2T", RULE_MINIMUM, TRANSFER, FIELD(max_outstanding_r2t),
        1, 8, 1, 65535, NULL},
    {"DataPDUInOrder", RULE_OR, SESSION, FIELD(data_pdu_in_order),
        true, true, false, true, NULL},
    /* Only No allows several R2Ts, or a SNACK for an earlier sequence, above level 0 (13.19). */
    {"DataSequenceInOrder", RULE_OR, SESSION, FIELD(data_sequence_in_order),
        true, false, false, true, NULL},
    /* Not 2, at which one lost connection crashes a stock LIO (safety rule 10). */
    {"ErrorRecoveryLevel", RULE_MINIMUM, KEY_LEADING_ONLY, FIELD(error_recovery_level),
        0, 1, 0, 2, NULL},

    {"TaskReporting", RULE_FIXED, .fixed = "RFC3720"},
    {"iSCSIProtocolLevel", RULE_ALWAYS, .fixed = "1"},
    /* Obsolete (13.25). Targets that follow RFC 3720 take "No" better than "Reject". */
    {"IFMarker", RULE_ALWAYS, .fixed = "No"},
    {"OFMarker", RULE_ALWAYS, .fixed = "No"},
    {"IFMarkInt", RULE_ALWAYS, .fixed = "Reject"},
    {"OFMarkInt", RULE_ALWAYS, .fixed = "Reject"},

    {.name = "SendTargets", RULE_INFORMATION},
    {.name = "TargetName", RULE_INFORMATION},
    {.name = "InitiatorName", RULE_INFORMATION},
    {.name = "TargetAlias", RULE_INFORMATION},
    {.name = "InitiatorAlias", RULE_INFORMATION},
    {.name = "TargetAddress", RULE_INFORMATION},
    {.name = "TargetPortalGroupTag", RULE_INFORMATION},
    {.name = "SessionType", RULE_INFORMATION},
    {.name = "X#NodeArchitecture", RULE_INFORMATION},
};
/* clang-format on */

const struct key *key_find(const char *name)
{
    for (size_t i = 0; i < KEY_COUNT; i++)
        if (strcmp(text_keys[i].name, name) == 0)
            return &text_keys[i];
    return NULL;
}

bool key_has_field(const struct key *key)
{
    return key->rule <= RULE_DECLARED;
}

uint32_t key_get(const struct key *key, const struct params *params)
{
    uint32_t value;
    memcpy(&value, (const char *)params + key->offset, sizeof(value));
    return value;
}

void key_put(const struct key *key, struct params *params, uint32_t value)
{
    memcpy((char *)params + key->offset, &value, sizeof(value));
}

bool key_parse_value(const struct key *key, const char *text, uint32_t *value)
{
    uint64_t number = 0;
    if (key->rule == RULE_DIGEST) {
        if (text_list_position(text, "CRC32C") >= 0)
            number |= DIGEST_CRC32C;
        if (text_list_position(text, "None") >= 0)
            number |= DIGEST_NONE;
    } else if (key->rule == RULE_AND || key->rule == RULE_OR) {
        number = strcasecmp(text, "Yes") == 0;
        if (!number && strcasecmp(text, "No") != 0)
            return false;
    } else if (!text_parse_number(text, &number)) {
        return false;
    }
    if (number < key->lowest || number > key->highest)
        return false;
    *value = (uint32_t)number;
    return true;
}

char *key_format_value(const struct key *key, uint32_t value, char text[KEY_VALUE_SIZE])
{
    static const char *const digests[] = {"Reject", "None", "CRC32C", "CRC32C,None"};
    if (key->rule == RULE_DIGEST)
        snprintf(text, KEY_VALUE_SIZE, "%s", digests[value & ANY_DIGEST]);
    else if (key->rule == RULE_AND || key->rule == RULE_OR)
        snprintf(text, KEY_VALUE_SIZE, "%s", value ? "Yes" : "No");
    else
        snprintf(text, KEY_VALUE_SIZE, "%" PRIu32, value);
    return text;
}

uint32_t key_combine(const struct key *key, uint32_t ours, uint32_t theirs)
{
    if (key->rule == RULE_DIGEST)
        return ours & theirs;
    return key->rule == RULE_MAXIMUM || key->rule == RULE_OR ? MAX(ours, theirs)
                                                             : MIN(ours, theirs);
}
