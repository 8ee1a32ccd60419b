/* Status-Class and Status-Detail of a Login Response (RFC 7143 11.13.5). */
#pragma once

#include "session/config.h"

enum status_class {
    CLASS_SUCCESS = 0,
    CLASS_REDIRECTION = 1,
    CLASS_INITIATOR_ERROR = 2,
    CLASS_TARGET_ERROR = 3,
};

enum login_status {
    LOGIN_MOVED_PERMANENTLY = 0x0102,
    LOGIN_INITIATOR_ERROR = 0x0200,
    LOGIN_AUTHENTICATION_FAILURE = 0x0201,
    LOGIN_AUTHORIZATION_FAILURE = 0x0202,
    LOGIN_TARGET_NOT_FOUND = 0x0203,
    LOGIN_TARGET_REMOVED = 0x0204,
    LOGIN_UNSUPPORTED_VERSION = 0x0205,
    LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
    LOGIN_MISSING_PARAMETER = 0x0207,
    LOGIN_CANNOT_INCLUDE = 0x0208,
    LOGIN_BAD_SESSION_TYPE = 0x0209,
    LOGIN_NO_SUCH_SESSION = 0x020a,
    LOGIN_INVALID_REQUEST = 0x020b,
    LOGIN_SERVICE_UNAVAILABLE = 0x0301,
    LOGIN_OUT_OF_RESOURCES = 0x0302,
};

/* Whether a target could give this status for want of the names and the SessionType. */
bool login_status_may_mean_missed_keys(uint16_t status, bool discovery);
/* Gives a refusal its reason in words, and what to try. */
enum hf_status login_status_explain(uint16_t status, const struct session_config *config,
                                    struct hf_error *error);
