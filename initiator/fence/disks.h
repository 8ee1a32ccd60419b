/* The disks that the agent acts on, and the way to each. */
#pragma once

#include "client/reservations.h"
#include "config/destination.h"

enum {
    MAX_DISKS = 256
};

struct disk {
    struct destination destination;
    char *given; /* a URL or saved name that resolves to it again; may hold a secret */
    char *label; /* for messages */
    struct access *access;
    bool owns_access; /* the disks of one login share it */
    json_t *keys;     /* the result of the last disk_read_keys() */
};

/* Starts as {0}. */
struct disks {
    struct disk *items[MAX_DISKS];
    size_t count;
};

#define AUTO_DISKS CLEANUP(disks_clear)

/* `device` is a LUN's URL, a saved name or an attached device. `flags` are login settings. */
enum hf_status disks_add(struct disks *disks, const char *device, const struct settings *flags,
                         struct hf_error *error);
/* Devices parted by commas or spaces. */
enum hf_status disks_add_list(struct disks *disks, const char *list, const struct settings *flags,
                              struct hf_error *error);
/* Reaches every disk, reads its keys, and sorts the disks into the order that all nodes share. */
enum hf_status disks_open(struct disks *disks, struct hf_error *error);
void disks_clear(struct disks *disks);

/* The errors of these begin with the disk's label. */
enum hf_status disk_open(struct disks *disks, struct disk *disk, struct hf_error *error);
enum hf_status disk_ask(const struct disk *disk, enum hf_pr_query query, json_t **result,
                        struct hf_error *error);
enum hf_status disk_read_keys(struct disk *disk, struct hf_error *error);
/* Makes the tests of hf_pr_test(), then reads the keys; the findings are in `keys`. */
enum hf_status disk_test(struct disk *disk, uint32_t tests, struct hf_error *error);
enum hf_status disk_read_type(const struct disk *disk, enum hf_pr_type *type,
                              struct hf_error *error);
/* Whether APTPL is in force. */
enum hf_status disk_saves_keys(const struct disk *disk, bool *saves, struct hf_error *error);
enum hf_status disk_change(const struct disk *disk, struct hf_pr_request request,
                           struct hf_error *error);

/* As of the last disk_read_keys(): this node has a key, is not fenced, and the disk lists it. */
bool disk_has_own_key(const struct disk *disk);
