/* PERSISTENT RESERVE OUT: which requests make sense, and their bytes. */
#include "base/bytes.h"
#include "scsi/reservation.h"

enum {
    OPCODE = 0x5f,
    PARAMETERS_SIZE = 24,
    MAX_NAME_LENGTH = 223, /* RFC 7143 4.2.7.1 */
    ISID_DIGITS = 12,
    MIN_TRANSPORT_ID = 24,
    ISCSI_DEVICE_ID = 0x05,
    ISCSI_PORT_ID = 0x45,
};

static const char isid_separator[] = ",i,0x";

static const struct action_rules {
    const char *name;
    uint32_t flags; /* those that it takes */
    bool needs_type, needs_key;
} actions[] = {
    [HF_PR_REGISTER] = {"REGISTER", HF_PR_APTPL | HF_PR_ALL_TG_PT | HF_PR_SPEC_I_PT | HF_PR_STRICT,
                        false, false},
    [HF_PR_RESERVE] = {"RESERVE", 0, true, true},
    [HF_PR_RELEASE] = {"RELEASE", 0, true, true},
    [HF_PR_CLEAR] = {"CLEAR", 0, false, true},
    [HF_PR_PREEMPT] = {"PREEMPT", 0, true, true},
    [HF_PR_PREEMPT_ABORT] = {"PREEMPT AND ABORT", 0, true, true},
    [HF_PR_REGISTER_IGNORE] = {"REGISTER AND IGNORE EXISTING KEY",
                               HF_PR_APTPL | HF_PR_ALL_TG_PT | HF_PR_STRICT, false, false},
    [HF_PR_REGISTER_MOVE] = {"REGISTER AND MOVE", HF_PR_APTPL | HF_PR_UNREGISTER, false, true},
};

const char *pr_action_name(enum hf_pr_action action)
{
    return (size_t)action < ARRAY_SIZE(actions) ? actions[action].name : NULL;
}

bool pr_action_registers(enum hf_pr_action action)
{
    return action == HF_PR_REGISTER || action == HF_PR_REGISTER_IGNORE;
}

static bool is_initiator(const char *text)
{
    const size_t name_length = strcspn(text, ",");
    if (name_length == 0 || name_length > MAX_NAME_LENGTH)
        return false;
    const char *rest = text + name_length;
    if (*rest == '\0')
        return true;
    if (strncmp(rest, isid_separator, strlen(isid_separator)) != 0)
        return false;
    const char *isid = rest + strlen(isid_separator);
    return strlen(isid) == ISID_DIGITS && strspn(isid, "0123456789abcdefABCDEF") == ISID_DIGITS;
}

static enum hf_status check_initiators(const struct hf_pr_request *request, struct hf_error *error)
{
    const size_t count = request->initiator_count;
    if (request->action == HF_PR_REGISTER_MOVE) {
        if (count != 1 || request->action_key == 0)
            return error_set(error, HF_ERR_USAGE,
                             "REGISTER AND MOVE needs one initiator to move to, and a key for it");
    } else if (!(request->flags & HF_PR_SPEC_I_PT) != (count == 0)) {
        return error_set(error, HF_ERR_USAGE,
                         "a list of initiators goes with REGISTER and SPEC_I_PT");
    }
    if (count > PR_MAX_INITIATORS)
        return error_set(error, HF_ERR_USAGE, "at most %d initiators can be registered at once",
                         PR_MAX_INITIATORS);
    for (size_t i = 0; i < count; i++) {
        if (!request->initiators || !request->initiators[i])
            return error_set(error, HF_ERR_USAGE,
                             "the list of initiators is shorter than its count");
        if (!is_initiator(request->initiators[i]))
            return error_set(error, HF_ERR_USAGE,
                             "an initiator is an iSCSI name, or NAME,i,0xISID with 12 hex digits; "
                             "'%s' is neither",
                             request->initiators[i]);
    }
    return HF_OK;
}

static const char *first_flag_name(uint32_t flags)
{
    static const char *const names[] = {"APTPL", "ALL_TG_PT", "SPEC_I_PT", "UNREG", "strict mode"};
    const size_t bit = (size_t)__builtin_ctz(flags);
    return bit < ARRAY_SIZE(names) ? names[bit] : "that flag";
}

enum hf_status pr_out_check(const struct hf_pr_request *request, struct hf_error *error)
{
    if (!pr_action_name(request->action))
        return error_set(error, HF_ERR_USAGE, "%d is no reservation action", (int)request->action);
    const struct action_rules *rules = &actions[request->action];
    if (request->flags & ~rules->flags)
        return error_set(error, HF_ERR_USAGE, "%s does not take %s", rules->name,
                         first_flag_name(request->flags & ~rules->flags));
    if (rules->needs_type && !hf_pr_type_name(request->type))
        return error_set(error, HF_ERR_USAGE, "%s needs a reservation type: 1, 3, 5, 6, 7 or 8",
                         rules->name);
    if (rules->needs_key && request->key == 0)
        return error_set(error, HF_ERR_USAGE, "%s needs this initiator's key", rules->name);
    return check_initiators(request, error);
}

/* SPC-4 7.6.4.6: the name with its NUL, padded to four bytes. */
static uint32_t transport_id_length(const char *initiator)
{
    return MAX(4 + (((uint32_t)strlen(initiator) + 4) & ~3U), MIN_TRANSPORT_ID);
}

static uint32_t ids_offset(const struct hf_pr_request *request)
{
    return PARAMETERS_SIZE + (request->flags & HF_PR_SPEC_I_PT ? 4 : 0);
}

uint32_t pr_out_length(const struct hf_pr_request *request)
{
    uint32_t length = ids_offset(request);
    for (size_t i = 0; i < request->initiator_count; i++)
        length += transport_id_length(request->initiators[i]);
    return length;
}

/* The list follows its length. */
static void put_transport_ids(const struct hf_pr_request *request, uint8_t *list)
{
    uint8_t *id = list;
    for (size_t i = 0; i < request->initiator_count; i++) {
        const char *initiator = request->initiators[i];
        const uint32_t length = transport_id_length(initiator);
        id[0] = strchr(initiator, ',') ? ISCSI_PORT_ID : ISCSI_DEVICE_ID;
        put_be16(id + 2, (uint16_t)(length - 4));
        memcpy(id + 4, initiator, strlen(initiator) + 1);
        id += length;
    }
    put_be32(list - 4, (uint32_t)(id - list));
}

void pr_out_encode(const struct hf_pr_request *request, uint8_t cdb[PR_CDB_SIZE], uint8_t *data)
{
    const uint32_t length = pr_out_length(request);
    memset(cdb, 0, PR_CDB_SIZE);
    cdb[0] = OPCODE;
    cdb[1] = (uint8_t)request->action;
    cdb[2] = actions[request->action].needs_type ? (uint8_t)request->type : 0;
    put_be32(cdb + 5, length);

    memset(data, 0, length);
    /* This action ignores the field, but not every device does. */
    put_be64(data, request->action == HF_PR_REGISTER_IGNORE ? 0 : request->key);
    put_be64(data + 8, request->action_key);
    const uint8_t aptpl = request->flags & HF_PR_APTPL ? 0x01 : 0;
    if (request->action == HF_PR_REGISTER_MOVE) {
        data[17] = aptpl | (request->flags & HF_PR_UNREGISTER ? 0x02 : 0);
        put_be16(data + 18, request->relative_port);
    } else {
        data[20] = aptpl | (request->flags & HF_PR_ALL_TG_PT ? 0x04 : 0) |
                   (request->flags & HF_PR_SPEC_I_PT ? 0x08 : 0);
    }
    if (request->initiator_count > 0)
        put_transport_ids(request, data + ids_offset(request));
}
