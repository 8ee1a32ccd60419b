/* Every control request there is. holdfast(8) describes them. */
#include <string.h>

#include "service/device_module.h"
#include "service/login_requests.h"
#include "service/reservation_requests.h"
#include "service/restart.h"
#include "service/scsi_request.h"

static const struct request_type request_types[] = {
    {"status", handle_status, true},
    {"logout", handle_logout, true},
    {"restart", handle_restart, false},
    {"join", handle_join, false},
    {"rescan", handle_rescan, false},
    {"reset", handle_reset, false},
    {"scsi", handle_scsi, false},
    {"pr-in", handle_pr_in, false},
    {"pr-out", handle_pr_out, false},
    {"attach", devices_handle_attach, false},
    {"device-query", devices_handle_query, true},
    {"device-drop", devices_handle_drop, true},
    {"protect-memory", devices_handle_protect, false},
    {"serve-file", devices_handle_serve_file, false},
};

const struct request_type *request_type_find(const char *name, struct hf_error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(request_types); i++) {
        if (strcmp(request_types[i].name, name) == 0)
            return &request_types[i];
    }
    error_set(error, HF_ERR_UNSUPPORTED,
              "the login knows no request '%s'; if it is of an older release, restart it", name);
    return NULL;
}
