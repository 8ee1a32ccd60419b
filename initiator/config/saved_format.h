/* The text of a saved target. Opens no file. */
#pragma once

#include "config/settings.h"

typedef void saved_warning_fn(const char *message);

/* `text` is from typed_text_decode(), and is cut up. `path` is for messages. `warn` may be NULL. */
enum hf_status saved_parse(char *text, const char *path, struct settings *settings,
                           saved_warning_fn *warn, struct hf_error *error);
/* Refuses a value that would not read back the same. Free the result with typed_text_free(). */
enum hf_status saved_format(const struct settings *settings, char **text, struct hf_error *error);
