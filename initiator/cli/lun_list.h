/* The "luns" array of a login's status, as the commands show it. */
#pragma once

#include "cli/output.h"

/* NULL when there is no such LUN, or it was removed. */
json_t *lun_list_find(const json_t *luns, uint64_t number);
bool lun_is_present(const json_t *lun);
/* A new array with those that are present; NULL when memory runs out. */
json_t *lun_list_present(const json_t *luns);
/* Tells why LUNs take no I/O. Returns how many it told of. */
size_t lun_list_tell_problems(const json_t *luns);
/* What each LUN is: number, type, size, block size, vendor, model and WWID. */
enum hf_status lun_list_print(const json_t *luns, struct hf_error *error);
