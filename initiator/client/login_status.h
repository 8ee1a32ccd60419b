/* Reading the result of a login's "status" request. Each takes NULL for an object that is missing.
 */
#pragma once

#include <jansson.h>

#include "base/util.h"

/* A member of an object; "" and 0 when it is missing or of another type. */
const char *text_at(const json_t *object, const char *key);
uint64_t number_at(const json_t *object, const char *key);
bool flag_at(const json_t *object, const char *key);
bool has_text_at(const json_t *object, const char *key, const char *text);

/* NULL when the login has no such LUN. */
const json_t *status_find_lun(const json_t *login, uint64_t number);
/* False while the LUN's I/O waits for a path to the target, or for the login itself. */
bool status_is_serving(const json_t *login, uint64_t number);
/* Whether the login serves the LUN as a disk. */
bool status_is_disk(const json_t *lun);
/* Or else knows it as a disk with a problem, such as one that is not ready. */
bool status_is_any_disk(const json_t *lun);
