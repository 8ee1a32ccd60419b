/* Reservation keys as people spell them, and this node's registrations as they are stored. */
#pragma once

#include <jansson.h>

#include <holdfast/reservation.h>

#include "base/error.h"

/* Hexadecimal, with or without 0x, in either case and with any number of leading zeros. */
enum hf_status key_parse(const char *text, uint64_t *key, struct hf_error *error);

/* Returned by value, for use in an argument list. */
struct key_text {
    char text[sizeof("0x") + 16];
};

struct key_text key_format(uint64_t key);
/* JSON numbers cannot hold 64 bits, so keys are strings. False for anything else. */
bool key_from_json(const json_t *value, uint64_t *key);
json_t *key_to_json(uint64_t key);

const char *registration_state_name(enum hf_pr_state state);
/* Such as "locked-out". NULL for anything but one known finding. */
const char *finding_name(uint32_t finding);

/* The same JSON is stored and reported. What is missing or malformed reads as not observed. */
json_t *history_to_json(const struct hf_pr_history *history);
void history_from_json(const json_t *value, struct hf_pr_history *history);

/*
 * One file for each login holds a registration for each device. A device goes by its WWID, so that
 * it stays fenced under another LUN number and a new disk inherits nothing.
 */
enum hf_status registrations_load(const char *login_id, json_t **registrations,
                                  struct hf_error *error);
enum hf_status registrations_store(const char *login_id, json_t *registrations,
                                   struct hf_error *error);
/* All zeroes when there is none. */
struct hf_pr_standing registrations_get(const json_t *registrations, const struct hf_lun_info *lun);
void registrations_get_history(const json_t *registrations, const struct hf_lun_info *lun,
                               struct hf_pr_history *history);
enum hf_status registrations_set(json_t *registrations, const struct hf_lun_info *lun,
                                 const struct hf_pr_standing *registration,
                                 const struct hf_pr_history *history, struct hf_error *error);
void registrations_remove(json_t *registrations, const struct hf_lun_info *lun);
