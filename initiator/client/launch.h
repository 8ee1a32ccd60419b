/* Starting and ending lasting logins. */
#pragma once

#include "service/module.h"

enum launch_reason {
    LAUNCH_TO_STAY,   /* until `holdfast logout` */
    LAUNCH_ON_DEMAND, /* until launch_release() finds it unused */
};

/*
 * Returns once a login to the destination serves, starting its process in the background if need
 * be. `status`, unless NULL, receives the result of its "status" request.
 */
enum hf_status launch_ensure(const struct destination *destination, enum launch_reason reason,
                             json_t **status, struct hf_error *error);

/* Serves in this process until the logout. HF_ERR_BUSY when the login is running already. */
enum hf_status launch_foreground(const struct destination *destination,
                                 void (*serving)(json_t *status, void *user), void *user,
                                 struct hf_error *error);

/*
 * Returns once the process is gone; with none running, that is a success. `forced` passes over
 * every refusal, and kills a process that has not ended in time.
 */
enum hf_status launch_logout(const char *login_id, bool forced, uint64_t timeout,
                             struct hf_error *error);
/* Logs out if the login was started on demand and has no NBD client left; else does nothing. */
enum hf_status launch_release(const char *login_id, struct hf_error *error);
