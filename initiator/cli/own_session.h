/* What the commands share that call the library themselves, beside any running login. */
#pragma once

#include <holdfast/holdfast.h>

#include "config/destination.h"

/* An event handler: tells warnings and traces on standard error. */
void own_session_show_event(void *user, const struct hf_event *event);
/* hf_login(), saying what it waits for and what a secret file suggests about a refusal. */
enum hf_status own_session_log_in(const struct destination *destination, struct hf_context *context,
                                  struct hf_target *target, struct hf_error *error);
/* hf_discover(), likewise. */
enum hf_status own_session_discover(const struct destination *destination,
                                    struct hf_context *context, const struct hf_options *options,
                                    struct hf_discovery **found, struct hf_error *error);
