/* Talking to running logins through their control sockets. Never starts one. */
#pragma once

#include <jansson.h>

#include "host/destination.h"

/*
 * Sends one request to the login of that id and waits up to `timeout` for its result.
 * `arguments` (borrowed) and `result` may be NULL. `*taken`, unless NULL, tells whether a login may
 * have acted on the request; when none is running it is false, with HF_ERR_NOT_FOUND.
 */
enum hf_status client_call(const char *login_id, const char *request, json_t *arguments,
                           uint64_t timeout, json_t **result, bool *taken, struct hf_error *error);

/*
 * An array with the result of "status" from each running login, ordered by target name. A login
 * that does not answer has only "id", "pid", "url" and the "state" "unresponsive".
 */
enum hf_status client_status_all(json_t **logins, struct hf_error *error);
