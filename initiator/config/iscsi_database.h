/* All that open-iscsi has stored on a host. Only ever reads. */
#pragma once

#include <jansson.h>
#include <strings.h>

#include "config/iscsi_record.h"

/* A usable node record: one target through one portal from one interface. */
struct iscsi_node {
    struct iscsi_address address;
    char initiator_name[INITIATOR_NAME_SIZE]; /* empty when open-iscsi has none */
    struct settings record;
};

/* Starts as {0}. */
struct iscsi_database {
    char initiator_name[INITIATOR_NAME_SIZE];
    struct iscsi_node *nodes;
    size_t count;
    size_t unusable; /* how many records were passed over */
    json_t *losses;  /* sentences: what was not carried over, and belongs to no one target */
};

static inline bool iscsi_has_same_names(const struct iscsi_node *a, const struct iscsi_node *b)
{
    return strcasecmp(a->address.target, b->address.target) == 0 &&
           strcasecmp(a->initiator_name, b->initiator_name) == 0;
}

/* `folder` is NULL for the usual places. HF_ERR_NOT_FOUND when there is nothing of open-iscsi's. */
enum hf_status iscsi_database_read(const char *folder, struct iscsi_database *database,
                                   struct hf_error *error);
void iscsi_database_clear(struct iscsi_database *database);
