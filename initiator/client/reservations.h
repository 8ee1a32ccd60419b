/* Reading and changing a LUN's reservations through a login. */
#pragma once

#include "client/access.h"

enum hf_status reservations_ask(struct access *access, uint64_t lun, enum hf_pr_query query,
                                json_t **result, struct hf_error *error);
/* `result` may be NULL. */
enum hf_status reservations_change(struct access *access, uint64_t lun,
                                   const struct hf_pr_request *request, json_t **result,
                                   struct hf_error *error);

/* Parts of those results. Each is 0 when there is none. */
uint64_t result_own_key(const json_t *result);
enum hf_pr_type result_type(const json_t *reservation_result);
bool result_lists(const json_t *keys_result, uint64_t key);
