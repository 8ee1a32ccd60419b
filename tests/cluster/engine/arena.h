/* Memory that lasts until the seed ends, so that the model's objects may all point at each other.
 */
#pragma once

#include <stddef.h>

#define NEW(type) ((type *)arena_take(sizeof(type)))

/* Zeroed. */
void *arena_take(size_t size);
void arena_reset(void);
