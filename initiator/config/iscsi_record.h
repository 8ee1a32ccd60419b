/* open-iscsi's node records and iscsid.conf, and what they come to in Holdfast's settings. */
#pragma once

#include <jansson.h>

#include "config/initiator_name.h"
#include "config/settings.h"

/* The library's limits. */
enum {
    MAX_LOGIN_PORTALS = 8,
    MAX_LOGIN_PATHS = 16,
};

/* Where a record leads. */
struct iscsi_address {
    char target[INITIATOR_NAME_SIZE];
    char portal[272]; /* host:port */
    char url[1024];
};

/* Adds the file's keys, under open-iscsi's names. */
enum hf_status iscsi_record_read(const char *path, struct settings *record, struct hf_error *error);
/* Adds what iscsid.conf says for the keys that the record lacks. */
enum hf_status iscsi_record_complete(struct settings *record, const struct settings *defaults,
                                     struct hf_error *error);

/* Adds the CHAP account for discovery that `from`, a discovery record or iscsid.conf, has. */
enum hf_status iscsi_record_add_discovery(struct settings *record, const struct settings *from,
                                          struct hf_error *error);

/* Fails for a record that is of no use at all. */
enum hf_status iscsi_record_address(const struct settings *record, struct iscsi_address *address,
                                    struct hf_error *error);
/*
 * Adds one record's options to the settings of its target. Appends a sentence to the array
 * `losses` for each thing that cannot be carried over.
 */
enum hf_status iscsi_record_convert(const struct settings *record, struct settings *settings,
                                    json_t *losses, struct hf_error *error);

/* Escapes the sentence, and appends it unless it is there already. */
enum hf_status loss_add(json_t *losses, struct hf_error *error, const char *format, ...)
    PRINTF_LIKE(3, 4);
