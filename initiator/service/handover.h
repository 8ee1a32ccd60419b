/*
 * What a login's process leaves to its successor: the NBD sockets, and a memory file that describes
 * them. They travel through exec, or through systemd's descriptor store.
 *
 * The file has a JSON object and then the settings, as names and values; each ends with a NUL. Two
 * releases read it, so fields may only be added.
 */
#pragma once

#include "service/login_lock.h"
#include "service/module.h"

enum handover_way {
    HANDOVER_NONE,
    HANDOVER_BY_EXEC,
    HANDOVER_BY_SYSTEMD,
};

/* Starts as {0}. */
struct handover {
    enum handover_way way; /* the rest is valid only with one */
    bool is_called_off;    /* by a logout that was asked for meanwhile */
    int file;
    json_t *state;
};

/* The program that a restart would run: this one, or what an upgrade has put in its place. */
enum hf_status handover_program(char path[PATH_MAX], struct hf_error *error);
/* Takes the sockets of the drained NBD server. `state` is borrowed, and gets their description. */
enum hf_status handover_pack(struct handover *handover, enum handover_way way,
                             struct service *service, json_t *state, struct hf_error *error);
/* After the service has ended. By exec, it returns only with a failure. */
enum hf_status handover_send(struct handover *handover, const struct destination *destination,
                             const struct login_lock *lock, struct hf_error *error);
