/*
 * Whether, and when, a command that did not succeed is sent again. Each function that returns a
 * time returns the pause before that, or NEVER when the request has been borne with long enough.
 */
#pragma once

#include "block/request.h"

/* The request moves on to another command. */
void retry_forget(struct request *request);

/* Trouble that may last counts as an outage, and is borne for the hold time. */
uint64_t retry_through_outage(struct request *request, bool promptly);
/* Trouble that should pass at once is borne for the command timeout. */
uint64_t retry_at_once(struct request *request);
/* An error that is blamed on the path. An abort is worth repeating even where there is only one. */
uint64_t retry_after_path_error(struct request *request);
uint64_t retry_after_abort(struct request *request);

/* These count against the path, and decide nothing: an answer such as BUSY, and none at all. */
void retry_note_refusal(struct request *request);
void retry_note_silence(struct request *request);
