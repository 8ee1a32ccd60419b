/* Encodes, decodes and carries the lines of the control protocol. */
#include "service/control_protocol.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "base/escape.h"
#include "base/hex.h"
#include "os/files.h"

json_t *text_json(const char *text)
{
    char safe[2 * PATH_MAX];
    return text ? json_string(escape_text(safe, sizeof(safe), text, strlen(text))) : json_null();
}

json_t *error_json(const struct hf_error *error)
{
    return json_pack("{s:i, s:s, s:o}", "code", (int)error->status, "name",
                     hf_status_name(error->status), "message", text_json(error->message));
}

bool error_from_json(const json_t *value, struct hf_error *error)
{
    const json_int_t code = json_integer_value(json_object_get(value, "code"));
    const char *text = json_string_value(json_object_get(value, "message"));
    if (!text || code <= HF_OK || code > SCHAR_MAX)
        return false;
    error_set(error, (enum hf_status)code, "%s", text);
    return true;
}

/* Takes the reference to `message`. */
static char *encode(json_t *message)
{
    json_auto_t *owned = message;
    return json_line(owned, JSON_COMPACT);
}

char *protocol_encode_request(const char *name, json_t *arguments)
{
    return encode(json_pack("{s:i, s:s, s:O*}", "version", CONTROL_VERSION, "request", name,
                            "arguments", arguments));
}

char *protocol_encode_result(json_t *result)
{
    return encode(json_pack("{s:i, s:O}", "version", CONTROL_VERSION, "result", result));
}

char *protocol_encode_error(const struct hf_error *error, bool retry)
{
    return encode(json_pack("{s:i, s:o, s:b}", "version", CONTROL_VERSION, "error",
                            error_json(error), "retry", retry));
}

static enum hf_status decode(const char *line, size_t length, json_t **message,
                             struct hf_error *error)
{
    json_error_t problem;
    *message = json_parse(line, length, &problem);
    if (!*message && errno == ENOMEM)
        return error_no_memory(error);
    if (!*message)
        return error_set(error, HF_ERR_PROTOCOL, "cannot read a control message: %s", problem.text);
    const json_t *version = json_object_get(*message, "version");
    if (!json_is_integer(version))
        return error_set(error, HF_ERR_PROTOCOL, "a control message has no version");
    if (json_integer_value(version) != CONTROL_VERSION)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "control protocol version %lld met version %d: the login and the command "
                         "are of different releases; restart the login",
                         json_integer_value(version), CONTROL_VERSION);
    return HF_OK;
}

enum hf_status protocol_decode_request(const char *line, size_t length,
                                       char name[CONTROL_MAX_NAME + 1], json_t **arguments,
                                       struct hf_error *error)
{
    json_auto_t *message = NULL;
    const enum hf_status status = decode(line, length, &message, error);
    if (status != HF_OK)
        return status;
    const char *request = json_string_value(json_object_get(message, "request"));
    json_t *given = json_object_get(message, "arguments");
    if (!request || strlen(request) > CONTROL_MAX_NAME || (given && !json_is_object(given)))
        return error_set(error, HF_ERR_PROTOCOL,
                         "a control request needs a name, and its arguments in an object");
    snprintf(name, CONTROL_MAX_NAME + 1, "%s", request);
    *arguments = given ? json_incref(given) : json_object();
    return *arguments ? HF_OK : error_no_memory(error);
}

enum hf_status protocol_decode_reply(const char *line, size_t length, json_t **result, bool *retry,
                                     struct hf_error *error)
{
    json_auto_t *message = NULL;
    *retry = false;
    const enum hf_status status = decode(line, length, &message, error);
    if (status != HF_OK)
        return status;
    json_t *found = json_object_get(message, "result");
    if (json_is_object(found)) {
        if (result)
            *result = json_incref(found);
        return HF_OK;
    }

    struct hf_error reported;
    if (!error_from_json(json_object_get(message, "error"), &reported))
        return error_set(error, HF_ERR_PROTOCOL, "a control reply has neither result nor error");
    *retry = json_is_true(json_object_get(message, "retry"));
    return error_set(error, reported.status, "%s", reported.message);
}

static int make_room(struct line_buffer *line, size_t limit)
{
    if (line->length < line->capacity)
        return 0;
    if (line->capacity >= limit)
        return EMSGSIZE;
    const size_t capacity = MIN(MAX(2 * line->capacity, (size_t)4 * KIB), limit);
    char *bytes = realloc(line->bytes, capacity);
    if (!bytes)
        return ENOMEM;
    line->bytes = bytes;
    line->capacity = capacity;
    return 0;
}

int line_receive(struct line_buffer *line, int fd, size_t limit)
{
    for (;;) {
        const int code = make_room(line, limit);
        if (code)
            return code;
        char *end = line->bytes + line->length;
        const ssize_t count = TEMP_FAILURE_RETRY(recv(fd, end, line->capacity - line->length, 0));
        if (count <= 0)
            return count < 0 ? errno : ENODATA;
        const char *newline = memchr(end, '\n', (size_t)count);
        line->length += (size_t)(newline ? newline - end : count);
        if (newline)
            return 0;
    }
}

int line_send(const char *line, size_t *sent, int fd)
{
    for (size_t left = strlen(line + *sent); left > 0;) {
        const ssize_t count = TEMP_FAILURE_RETRY(send(fd, line + *sent, left, MSG_NOSIGNAL));
        if (count < 0)
            return errno;
        *sent += (size_t)count;
        left -= (size_t)count;
    }
    return 0;
}

json_t *hex_json(const uint8_t *bytes, size_t length)
{
    AUTO_FREE char *text = malloc(2 * length + 1);
    return text ? json_string(hex_encode(text, bytes, length)) : NULL;
}
