/* Text from standard input or a pipe. */
#pragma once

#include "host/typed_file.h"

/* Reads to the end and decodes as typed_file_read() does. `name` is for messages. */
enum hf_status stream_read(int fd, const char *name, char **text, struct hf_error *error);
