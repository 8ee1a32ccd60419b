/* All that open-iscsi has stored on a host, gathered by target. Only ever reads. */
#pragma once

#include <jansson.h>

#include "config/initiator_name.h"
#include "config/settings.h"

/* The records of one target name and one initiator name. */
struct iscsi_node {
    char target_name[INITIATOR_NAME_SIZE];
    char initiator_name[INITIATOR_NAME_SIZE]; /* empty when open-iscsi has none */
    struct settings settings;
    json_t *losses; /* sentences: what was not carried over */
};

/* Starts as {0}. */
struct iscsi_database {
    char initiator_name[INITIATOR_NAME_SIZE];
    struct iscsi_node *nodes;
    size_t count;
    json_t *losses; /* those that belong to no one target */
};

/* `folder` is NULL for the usual places. HF_ERR_NOT_FOUND when there is nothing of open-iscsi's. */
enum hf_status iscsi_database_read(const char *folder, struct iscsi_database *database,
                                   struct hf_error *error);
void iscsi_database_clear(struct iscsi_database *database);
