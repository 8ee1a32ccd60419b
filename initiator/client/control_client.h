/* Talking to running logins through their control sockets. Never starts one. */
#pragma once

#include <jansson.h>

#include "config/destination.h"

/*
 * Sends one request to the login of that id and waits up to `timeout` for its result.
 * `arguments` (borrowed) and `result` may be NULL. `*taken`, unless NULL, tells whether a login may
 * have acted on the request; when none is running it is false, with HF_ERR_NOT_FOUND.
 */
enum hf_status client_call(const char *login_id, const char *request, json_t *arguments,
                           uint64_t timeout, json_t **result, bool *taken, struct hf_error *error);

/* The result of "status", with the devices and their mount points added. */
enum hf_status client_ask_status(const char *login_id, uint64_t timeout, json_t **login,
                                 struct hf_error *error);
/*
 * The same, or NULL when there is no login. One that does not answer, or that ended
 * without a logout, has only "id", "target", "url", "pid" and the "state" "unresponsive" or "dead".
 */
enum hf_status client_status(const char *login_id, uint64_t timeout, json_t **login,
                             struct hf_error *error);
/* An array of those for every login, ordered by target name. */
enum hf_status client_status_all(json_t **logins, struct hf_error *error);
