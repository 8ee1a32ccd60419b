/* PERSISTENT RESERVE IN and OUT (SPC-4): bytes in, values out, and the reverse. */
#pragma once

#include <holdfast/reservation.h>

#include "base/error.h"

enum {
    PR_CDB_SIZE = 10,
    PR_IN_MAX_LENGTH = 65535,
    PR_MAX_INITIATORS = 64,
    /* An iSCSI name of 223 bytes with ",i,0x", an ISID and a NUL, padded, after its header. */
    PR_MAX_TRANSPORT_ID = 4 + 244,
    PR_OUT_MAX_LENGTH = 28 + PR_MAX_INITIATORS * PR_MAX_TRANSPORT_ID,
};

/* One allocation: the initiators' names follow the entries. */
struct hf_pr_report {
    struct hf_pr_summary summary;
    struct hf_pr_entry entries[];
};

/* The commands' names in SPC, for messages. */
const char *pr_query_name(enum hf_pr_query query);
const char *pr_action_name(enum hf_pr_action action);

/* Types 7 and 8: every registrant holds the reservation, and its key reads as 0. */
bool pr_type_is_all_registrants(enum hf_pr_type type);
/* Types 1 and 3: only the session that holds the reservation may write. */
bool pr_type_is_sole(enum hf_pr_type type);

void pr_in_cdb(uint8_t cdb[PR_CDB_SIZE], enum hf_pr_query query, uint16_t room);
uint16_t pr_in_first_room(enum hf_pr_query query);
/* The room to ask again with, given an answer of `length` bytes; 0 when more would not help. */
uint16_t pr_in_more_room(enum hf_pr_query query, const uint8_t *data, size_t length, uint16_t room);
/* Refuses an answer that is not whole. */
enum hf_status pr_in_decode(enum hf_pr_query query, const uint8_t *data, size_t length,
                            struct hf_pr_report **report, struct hf_error *error);
/* How many registrations have this key. */
uint32_t pr_count_key(const struct hf_pr_report *report, uint64_t key);

bool pr_action_registers(enum hf_pr_action action);
enum hf_status pr_out_check(const struct hf_pr_request *request, struct hf_error *error);
/* Both take a request that passed the check. `data` has room for pr_out_length(). */
uint32_t pr_out_length(const struct hf_pr_request *request);
void pr_out_encode(const struct hf_pr_request *request, uint8_t cdb[PR_CDB_SIZE], uint8_t *data);
