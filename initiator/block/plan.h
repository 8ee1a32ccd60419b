/* Turning a request into commands that the disk takes: splitting, partial blocks, fallbacks. */
#pragma once

#include "block/request.h"

/* Fills in the request's next command. False when there is none left. */
bool plan_next(struct request *request);
/* Gives a command that may take long without a sign of life, as a flush may, the time for that. */
void plan_allow_more_time(struct request *request);
/* Takes in the result of a command that succeeded. */
void plan_advance(struct request *request);

/* For zeroing.c and guard_check.c. A command covers whole blocks, from `skip` bytes past the
 * request's position. */

/* How many bytes the next command of this kind may cover. */
uint32_t plan_span(const struct request *request, enum limit_kind kind);
void plan_read_at(struct request *request, uint32_t skip, uint8_t *data, uint32_t length);
void plan_write_at(struct request *request, uint32_t skip, uint8_t *data, uint32_t length);
void plan_write_same(struct request *request, uint32_t feature, uint32_t length);

/* `pair` is one block to compare, and one to write. */
void plan_compare_write_at(struct request *request, uint32_t skip, uint8_t *pair);
/* A flush on the next of the request's `sync_paths`. False when there is none. */
bool plan_sync(struct request *request);
