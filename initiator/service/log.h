/* A login's log. A thread of its own does the writing, so a stuck file or terminal stops no I/O. */
#pragma once

#include <holdfast/context.h>

#include "base/error.h"

struct log;

/*
 * `where` is "stderr", "journal" or a path. A file with a `size_limit` is renamed to FILE.old when
 * it grows past it. `target_name` labels the journal's entries.
 */
enum hf_status log_open(const char *where, uint64_t size_limit, const char *target_name,
                        struct log **log, struct hf_error *error);
/* When the writer is too far behind, the line is dropped, and the log later says so. */
void log_write(struct log *log, enum hf_level level, const char *message);
/* Gives the writer a short time to catch up. */
void log_close(struct log *log);

const char *level_name(enum hf_level level);
