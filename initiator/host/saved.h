/* Targets saved under a name. */
#pragma once

#include "host/settings.h"

/* Adds the saved settings, "url" among them. HF_ERR_NOT_FOUND when there is no such name. */
enum hf_status saved_load(const char *name, struct settings *settings, struct hf_error *error);
