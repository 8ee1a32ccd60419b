/* Puts the status of a Login Response into words and a verdict. */
#include "session/login_status.h"

struct refusal {
    uint16_t code;
    enum hf_status status;
    const char *reason, *remedy;
};

static const struct refusal refusals[] = {
    {LOGIN_AUTHORIZATION_FAILURE, HF_ERR_AUTH, "this initiator is not authorised",
     "add its name to the target's access list: "},
    {LOGIN_TARGET_NOT_FOUND, HF_ERR_NOT_FOUND, "target not found",
     "list the names with \"holdfast discover\", and check that the access list has "},
    {LOGIN_TARGET_REMOVED, HF_ERR_NOT_FOUND, "the target has been removed",
     "list what remains with \"holdfast discover\""},
    {LOGIN_UNSUPPORTED_VERSION, HF_ERR_UNSUPPORTED, "it does not speak the iSCSI of RFC 7143",
     "update the target"},
    {LOGIN_TOO_MANY_CONNECTIONS, HF_ERR_BUSY, "the session has too many connections",
     "try again, or lower --connections"},
    {LOGIN_MISSING_PARAMETER, HF_ERR_PROTOCOL, "it misses a parameter", "see the target's log"},
    {LOGIN_CANNOT_INCLUDE, HF_ERR_UNSUPPORTED, "the session cannot span this portal",
     "use portals of one portal group"},
    {LOGIN_BAD_SESSION_TYPE, HF_ERR_UNSUPPORTED, "it does not allow this type of session",
     "check whether the portal is for discovery only, or has discovery turned off"},
    {LOGIN_NO_SUCH_SESSION, HF_ERR_NOT_FOUND, "the session no longer exists", "log in afresh"},
    {LOGIN_INVALID_REQUEST, HF_ERR_PROTOCOL, "it found a request invalid",
     "see the target's log, and --trace"},
    {LOGIN_SERVICE_UNAVAILABLE, HF_ERR_BUSY, "the service is unavailable",
     "check that the target is enabled, or try again once it has started"},
    {LOGIN_OUT_OF_RESOURCES, HF_ERR_BUSY, "it is out of resources",
     "try again later, or log out other initiators"},
};

static const struct refusal *find_refusal(uint16_t status)
{
    static const struct refusal initiator_error = {0, HF_ERR_PROTOCOL, "it blames the initiator",
                                                   "see the target's log, and --trace"};
    static const struct refusal target_error = {0, HF_ERR_BUSY, "it has an internal error",
                                                "see the target's log, and try again"};
    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++)
        if (refusals[i].code == status)
            return &refusals[i];
    return status >> 8 == CLASS_TARGET_ERROR ? &target_error : &initiator_error;
}

bool login_status_may_mean_missed_keys(uint16_t status, bool discovery)
{
    return status == LOGIN_INITIATOR_ERROR || status == LOGIN_MISSING_PARAMETER ||
           status == LOGIN_BAD_SESSION_TYPE || status == LOGIN_INVALID_REQUEST ||
           (status == LOGIN_TARGET_NOT_FOUND && discovery);
}

enum hf_status login_status_explain(uint16_t status, const struct session_config *config,
                                    struct hf_error *error)
{
    const struct refusal *refusal = find_refusal(status);
    /* Many targets hide from an initiator that is not on their list, rather than refuse it. */
    const bool about_access =
        status == LOGIN_AUTHORIZATION_FAILURE || status == LOGIN_TARGET_NOT_FOUND;
    return error_set(
        error, refusal->status, "the login to %s was refused: %s (status 0x%04x); %s%s",
        config->target_name[0] ? config->target_name : "the discovery service", refusal->reason,
        status, refusal->remedy, about_access ? config->initiator_name : "");
}
