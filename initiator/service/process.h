/* The main function of a lasting login's process. Each returns after the logout. */
#pragma once

#include "service/login_lock.h"
#include "service/module.h"

/* In a forked child that holds `lock`. Writes a struct hf_error to `report` once it serves or
 * fails. */
enum hf_status service_run_in_background(const struct destination *destination, bool on_demand,
                                         struct login_lock *lock, int report);
/* Calls `serving` once it does, and tells systemd. */
enum hf_status service_run_in_foreground(const struct destination *destination,
                                         struct login_lock *lock,
                                         void (*serving)(json_t *status, void *user), void *user,
                                         struct hf_error *error);
/* In the program that a restart has run. `file` is the descriptor of the handover. */
enum hf_status service_run_as_successor(int file, struct hf_error *error);
