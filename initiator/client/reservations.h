/* Reading and changing a LUN's reservations through a login. */
#pragma once

#include "client/access.h"

enum hf_status reservations_ask(struct access *access, uint64_t lun, enum hf_pr_query query,
                                json_t **result, struct hf_error *error);
/* Makes the tests of hf_pr_test(), then reads the keys. */
enum hf_status reservations_test(struct access *access, uint64_t lun, uint32_t tests,
                                 json_t **result, struct hf_error *error);
/* `result` may be NULL. */
enum hf_status reservations_change(struct access *access, uint64_t lun,
                                   const struct hf_pr_request *request, json_t **result,
                                   struct hf_error *error);

/* Parts of those results. Each is 0 when there is none. */
uint64_t result_own_key(const json_t *result);
enum hf_pr_type result_type(const json_t *reservation_result);
bool result_lists(const json_t *keys_result, uint64_t key);
/* The key at that place in the list. */
uint64_t result_key_at(const json_t *keys_result, size_t index);
size_t result_key_count(const json_t *keys_result);
uint64_t result_holder(const json_t *reservation_result);
/* enum hf_pr_finding */
uint32_t result_findings(const json_t *result);
/* Whether the quirk of that name is in force. */
bool result_has_quirk(const json_t *result, const char *name);
/* Whether the list has a key other than this node's. */
bool result_lists_others(const json_t *keys_result);
