/* Filling in a struct hf_error. */
#pragma once

#include <stdarg.h>

#include <holdfast/error.h>

#include "base/util.h"

/* Each returns `status`. `error` may be NULL, and its own message may be an argument. */
enum hf_status error_set(struct hf_error *error, enum hf_status status, const char *format, ...)
    PRINTF_LIKE(3, 4);
enum hf_status error_setv(struct hf_error *error, enum hf_status status, const char *format,
                          va_list arguments) PRINTF_LIKE(3, 0);

/* Appends the words for the errno value `code`, and chooses the status by it. */
enum hf_status error_from_errno(struct hf_error *error, int code, const char *format, ...)
    PRINTF_LIKE(3, 4);
enum hf_status error_no_memory(struct hf_error *error);
