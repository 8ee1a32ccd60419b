/* The stored ISIDs of one initiator name and target: one for each path. */
#pragma once

#include <jansson.h>

#include "config/destination.h"

struct isid_store;

/* The caller holds the login's lock. `destination` must outlast the store. */
enum hf_status isid_store_open(const struct destination *destination, struct isid_store **store,
                               struct hf_error *error);
void isid_store_free(struct isid_store *store);

/* An hf_isid_fn whose `user` is the store. An ISID is on disk before it is handed out. */
enum hf_status isid_store_get(void *store, unsigned path_index, const char *path_name,
                              uint8_t isid[6], struct hf_error *error);

/* Twelve hexadecimal digits, as a JSON string. */
json_t *isid_json(const uint8_t isid[6]);
