/*
 * How a command reaches a target without ever evicting a running login: through that login's
 * control socket or, when there is none, on a private login under the same lock and ISIDs.
 */
#pragma once

#include "service/module.h"

struct access;

#define AUTO_ACCESS CLEANUP(access_close)

/* Waits for a login that is starting or ending. `destination` must outlast the access. */
enum hf_status access_open(const struct destination *destination, struct access **access,
                           struct hf_error *error);
/*
 * Runs a control request, for at most twice the destination's timeout. `arguments` (borrowed) and
 * `result` may be NULL. The destination's LUN, if it has one, is the default for "lun". A request
 * that may have been acted on is never sent again.
 */
enum hf_status access_call(struct access *access, const char *request, json_t *arguments,
                           json_t **result, struct hf_error *error);
/*
 * Logs a private login out, and leaves NULL. A process may have only one access open to each
 * login id.
 */
void access_close(struct access **access);

/* Opens, calls and closes. */
enum hf_status access_run(const struct destination *destination, const char *request,
                          json_t *arguments, json_t **result, struct hf_error *error);
