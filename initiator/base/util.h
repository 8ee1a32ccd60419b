/* Small macros that every layer uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h> /* MIN, MAX */

#define ARRAY_SIZE(array)                   (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define PRINTF_LIKE(string, first)          __attribute__((format(printf, string, first)))
#define CLEANUP(function)                   __attribute__((cleanup(function)))
#define AUTO_FREE                           CLEANUP(free_indirect)

/* Times are microseconds on a monotonic clock. */
#define MILLISECOND UINT64_C(1000)
#define SECOND      UINT64_C(1000000)
#define NEVER       UINT64_MAX

#define KIB UINT32_C(1024)
#define MIB (KIB * KIB)

static inline void free_indirect(void *pointer)
{
    free(*(void **)pointer);
}
