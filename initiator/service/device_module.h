/* The part of the service that serves the kernel's block devices. */
#pragma once

#include "service/request.h"

extern const struct service_module device_module;

/* {"lun"} gives {"device", "created"}, and "warning" when privileges are lacking. */
void devices_handle_attach(struct request *request);
/* {"device"} gives {"served"}. */
void devices_handle_query(struct request *request);
/* {"device"}: ends the device's socket, ahead of a forced disconnect. */
void devices_handle_drop(struct request *request);
/* {"lun"}, for a mount through FUSE. Gives "warning" likewise. */
void devices_handle_protect(struct request *request);
/* {"lun"}: serves the FUSE file whose keeper the command has started. */
void devices_handle_serve_file(struct request *request);
