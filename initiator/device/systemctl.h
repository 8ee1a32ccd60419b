/* Asking systemd through systemctl(1), which needs no D-Bus and so works all through a shutdown. */
#pragma once

#include "base/error.h"

/* Both false without systemd. */
bool systemd_is_stopping(void);
/* Whether it is starting or stopping a unit besides the caller's, and not just waiting to. */
bool systemd_has_other_work(void);

/* A unit that does not exist is not enabled. */
enum hf_status systemd_is_enabled(const char *unit, bool *is_enabled, struct hf_error *error);
enum hf_status systemd_enable(const char *unit, struct hf_error *error);
/* Does not wait for the start. */
enum hf_status systemd_start(const char *unit, struct hf_error *error);
