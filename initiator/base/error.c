/* Fills in errors, and names their statuses. */
#include "base/error.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"

const char *hf_status_name(enum hf_status status)
{
    static const char *const names[] = {
        [HF_OK] = "ok",
        [HF_ERR_SYSTEM] = "system",
        [HF_ERR_USAGE] = "usage",
        [HF_ERR_UNREACHABLE] = "unreachable",
        [HF_ERR_AUTH] = "authentication",
        [HF_ERR_NOT_FOUND] = "not-found",
        [HF_ERR_BUSY] = "busy",
        [HF_ERR_CONFLICT] = "reservation-conflict",
        [HF_ERR_IO] = "io",
        [HF_ERR_TIMEOUT] = "timeout",
        [HF_ERR_PROTOCOL] = "protocol",
        [HF_ERR_UNSUPPORTED] = "unsupported",
        [HF_ERR_READ_ONLY] = "read-only",
        [HF_ERR_NO_SPACE] = "no-space",
        [HF_ERR_WRONG_DISK] = "wrong-disk",
        [HF_ERR_CANCELLED] = "cancelled",
        [HF_ERR_PERMISSION] = "permission",
        [HF_ERR_MISCOMPARE] = "miscompare",
    };
    return (size_t)status < ARRAY_SIZE(names) ? names[status] : "unknown";
}

enum hf_status error_setv(struct hf_error *error, enum hf_status status, const char *format,
                          va_list arguments)
{
    if (!error)
        return status;
    char text[sizeof(error->message)];
    vsnprintf(text, sizeof(text), format, arguments);
    escape_text(error->message, sizeof(error->message), text, strlen(text));
    error->status = status;
    return status;
}

enum hf_status error_set(struct hf_error *error, enum hf_status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_setv(error, status, format, arguments);
    va_end(arguments);
    return status;
}

static enum hf_status status_of_errno(int code)
{
    switch (code) {
    case EPERM:
    case EACCES:
        return HF_ERR_PERMISSION;
    case EBUSY:
        return HF_ERR_BUSY;
    case ETIMEDOUT:
        return HF_ERR_TIMEOUT;
    case ECONNREFUSED:
    case ECONNRESET:
    case ECONNABORTED:
    case EPIPE:
    case EHOSTUNREACH:
    case EHOSTDOWN:
    case ENETUNREACH:
    case ENETDOWN:
        return HF_ERR_UNREACHABLE;
    default:
        return HF_ERR_SYSTEM;
    }
}

enum hf_status error_from_errno(struct hf_error *error, int code, const char *format, ...)
{
    char what[sizeof(error->message)];
    char reason[128];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(what, sizeof(what), format, arguments);
    va_end(arguments);
    return error_set(error, status_of_errno(code), "%s: %s", what,
                     strerror_r(code, reason, sizeof(reason)));
}

enum hf_status error_no_memory(struct hf_error *error)
{
    return error_set(error, HF_ERR_SYSTEM, "out of memory");
}
