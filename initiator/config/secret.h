/* CHAP secrets in memory and in arguments. */
#pragma once

#include "base/util.h"

#define AUTO_SECRET CLEANUP(secret_free)

/* Wipes and frees the string, and leaves NULL. */
void secret_free(char **secret);
/* Overwrites the secret of a URL in `argument`, for the process list and for messages. */
void secret_hide_in_url(char *argument);
