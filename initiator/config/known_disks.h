/*
 * What earlier logins found out about a target's disks. Each kind is a JSON object that has a text
 * for each LUN number, and is empty when nothing is stored.
 */
#pragma once

#include <jansson.h>

#include <holdfast/lun.h>

#include "config/destination.h"

typedef enum hf_status known_disk_fn(struct hf_target *target, uint64_t number, const char *text);
/* Passes each text to hf_target_restore_notes() or hf_target_require_wwid(). `luns` may be NULL. */
enum hf_status known_disks_give(json_t *luns, known_disk_fn *give, struct hf_target *target,
                                struct hf_error *error);

/* The library's notes, for one login ID. */
enum hf_status disk_notes_load(const char *login_id, json_t **notes, struct hf_error *error);
enum hf_status disk_notes_store(const char *login_id, json_t *notes, struct hf_error *error);

/* The WWIDs that a saved name has stood for, since it last stood for another target name. */
enum hf_status saved_wwids_load(const struct destination *destination, json_t **wwids,
                                struct hf_error *error);
/* Adds to them those of `seen` whose numbers are new. */
enum hf_status saved_wwids_add(const struct destination *destination, json_t *seen,
                               struct hf_error *error);
enum hf_status saved_wwids_forget(const char *saved_name, struct hf_error *error);
/* HF_ERR_WRONG_DISK, in words that say how to accept the new disk. */
enum hf_status saved_wwids_refuse(const struct destination *destination, const char *lun,
                                  const char *wwid, struct hf_error *error);
