/* Keeping a process that writes out dirty pages alive, and moving, when memory runs out. */
#pragma once

#include "base/error.h"

/*
 * The calling thread's allocations start no I/O, and the OOM killer passes the process over. Both
 * last through exec. Returns what was refused, in words, or NULL.
 */
const char *memory_exempt(void);
/* That, and locks the process's memory. Does all it may; a failure's message is a warning. */
enum hf_status memory_protect(struct hf_error *warning);
/* Makes that much heap resident for good, so that allocating it later needs no free page. */
void memory_set_heap_aside(uint32_t size);
