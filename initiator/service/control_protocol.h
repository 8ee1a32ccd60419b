/*
 * The control protocol: on each connection, one line of JSON in and one out.
 *
 *   {"version": 1, "request": NAME, "arguments": {...}}
 *   {"version": 1, "result": {...}}
 *   {"version": 1, "error": {"code": N, "name": NAME, "message": TEXT}, "retry": BOOLEAN}
 *
 * "retry" says that nothing was done, and that the same request may succeed shortly.
 */
#pragma once

#include <jansson.h>

#include "base/error.h"

enum {
    CONTROL_VERSION = 1,
    CONTROL_MAX_REQUEST = 256 * 1024,
    CONTROL_MAX_REPLY = 64 * 1024 * 1024,
    CONTROL_MAX_NAME = 63,
};

/* These return a line with its newline, to be freed; NULL when memory runs out. */
char *protocol_encode_request(const char *name, json_t *arguments);
char *protocol_encode_result(json_t *result);
char *protocol_encode_error(const struct hf_error *error, bool retry);

enum hf_status protocol_decode_request(const char *line, size_t length,
                                       char name[CONTROL_MAX_NAME + 1], json_t **arguments,
                                       struct hf_error *error);
/* Fails with the reply's own error, if it carries one. */
enum hf_status protocol_decode_reply(const char *line, size_t length, json_t **result, bool *retry,
                                     struct hf_error *error);

json_t *error_json(const struct hf_error *error);
/* False when `value` is no such error. */
bool error_from_json(const json_t *value, struct hf_error *error);
/* A JSON string of any bytes, escaped; null for NULL. */
json_t *text_json(const char *text);
json_t *hex_json(const uint8_t *bytes, size_t length);

/* A line that arrives in pieces. Starts as {0}; free `bytes`. */
struct line_buffer {
    char *bytes;
    size_t length, capacity;
};

/*
 * Reads what there is. Returns 0 once the line is whole, else an errno value: EAGAIN for more to
 * come, EMSGSIZE past `limit`, ENODATA when the peer has finished without a newline.
 */
int line_receive(struct line_buffer *line, int fd, size_t limit);
/* Sends on from `*sent`. Returns 0 once all is sent, else an errno value such as EAGAIN. */
int line_send(const char *line, size_t *sent, int fd);
