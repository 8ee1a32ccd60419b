/* CHAP secrets in files and in arguments. */
#pragma once

#include "base/error.h"

#define AUTO_SECRET CLEANUP(secret_free)

/* The file's one line, without its line ending. */
enum hf_status secret_read(const char *path, char **secret, struct hf_error *error);
/* Wipes and frees the string, and leaves NULL. */
void secret_free(char **secret);
/* Overwrites the secret of each URL in `argument`, for the process list and for messages. */
void secret_hide_in_url(char *argument);
