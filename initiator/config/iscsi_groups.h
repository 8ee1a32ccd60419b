/*
 * Which of open-iscsi's records are paths to the same disks. A target's name does not tell: servers
 * that were set up alike share one, and some arrays have one for each port. No target is contacted.
 */
#pragma once

#include "config/iscsi_database.h"

struct iscsi_member {
    size_t leader;         /* the first record of its group */
    const json_t *session; /* from iscsi_sessions.h; NULL when none is running */
};

/* Starts as {0}. */
struct iscsi_groups {
    const struct iscsi_database *database;
    json_t *sessions;
    struct iscsi_member *members; /* one for each of the database's records */
};

/* How two records that were not joined stand to each other. */
enum iscsi_likeness {
    ISCSI_DISTINCT,
    ISCSI_UNKNOWN,
    ISCSI_SAME_NAME,
    ISCSI_SAME_WWID,
};

/* `database` must outlast the groups. */
enum hf_status iscsi_groups_find(const struct iscsi_database *database, struct iscsi_groups *groups,
                                 struct hf_error *error);
void iscsi_groups_clear(struct iscsi_groups *groups);
enum iscsi_likeness iscsi_groups_compare(const struct iscsi_groups *groups, size_t a, size_t b);

/* The settings for the group that `leader` leads. Appends to `losses` what they leave out. */
enum hf_status iscsi_group_convert(const struct iscsi_groups *groups, size_t leader,
                                   struct settings *settings, json_t *losses,
                                   struct hf_error *error);
