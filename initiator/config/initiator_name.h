/* This host's iSCSI name. */
#pragma once

#include "base/error.h"

enum {
    INITIATOR_NAME_SIZE = 224 /* RFC 7143 4.2.7.1 */
};

/*
 * HOLDFAST_INITIATOR_NAME; else initiatorname.iscsi in the configuration folder, the state folder
 * or /etc/iscsi; else HF_ERR_NOT_FOUND.
 */
enum hf_status initiator_name_find(char name[INITIATOR_NAME_SIZE], struct hf_error *error);
/* That name, or else a new one, which is stored. */
enum hf_status initiator_name_default(char name[INITIATOR_NAME_SIZE], struct hf_error *error);
/* Reads a file in the form of open-iscsi's initiatorname.iscsi. HF_ERR_NOT_FOUND when missing. */
enum hf_status initiator_name_read(const char *path, char name[INITIATOR_NAME_SIZE],
                                   struct hf_error *error);
