/* Small text files that people type, in whatever form their editor saved them. */
#pragma once

#include "base/error.h"

enum {
    TYPED_FILE_MAX_SIZE = 256 * 1024
};

#define AUTO_TYPED_TEXT CLEANUP(typed_text_free)

/*
 * Gives a string with no byte-order mark in which every line, the last too, ends in one '\n'.
 * UTF-16 and UTF-32 become UTF-8; bytes of other encodings pass unchanged. `name` is for messages.
 */
enum hf_status typed_text_decode(const void *bytes, size_t length, const char *name, char **text,
                                 struct hf_error *error);
/* Wipes and frees `*text`, which may hold a secret, and sets it to NULL. */
void typed_text_free(char **text);

/* Reads to the end, and decodes. */
enum hf_status typed_stream_read(int fd, const char *name, char **text, struct hf_error *error);
/* Reads and decodes a file or a pipe. HF_ERR_NOT_FOUND when there is none. */
enum hf_status typed_file_read(const char *path, char **text, struct hf_error *error);
/*
 * The same for a file of one line, which is given without its line end. Spaces are kept. A missing
 * file is a bad argument here, not the missing target that HF_ERR_NOT_FOUND would stand for.
 */
enum hf_status typed_file_read_secret(const char *path, char **secret, struct hf_error *error);

/* Copies the next line into `line`, cut to fit, and returns its whole length; -1 at the end. */
ptrdiff_t typed_next_line(const char **cursor, char *line, size_t size);
/* In place: drops the spaces around a value, no-break ones too, and then one pair of quotes. */
char *typed_trim(char *value);
/* Whether typed_trim() drops anything. It spoils the value. */
bool typed_was_padded(char *value);
