/* The part of the service that serves LUNs as files, for loop devices. */
#pragma once

#include "service/request.h"

extern const struct service_module fuse_module;

/* Answers once the LUN's file, whose keeper a command has started, is being served. */
void fuse_files_serve(struct request *request, uint64_t lun);
bool fuse_files_is_served(struct service *service, uint64_t lun);
/* Lets go of a file, or of all, ahead of a forced disconnect. */
void fuse_files_drop(struct service *service, uint64_t lun);
void fuse_files_drop_all(struct service *service);
