/* A planned restart, up to the moment at which the NBD sockets are ready for the successor. */
#pragma once

#include "service/handover.h"
#include "service/request.h"

/* A part of the service. */
struct restart {
    enum handover_way wanted;
    struct request *request; /* of the command that asked, if one did */
    uint32_t flushes;        /* under way */
    struct hf_error flush_error;
    struct handover *packed;
};

/* Gives "warning" when a flush failed. Answers before the successor starts. */
void handle_restart(struct request *request);
/*
 * Carries out the restart that is wanted. It waits, and serves meanwhile. True once `handover` has
 * the sockets, and the service is to end; otherwise it goes on as before. `lock` is the
 * descriptor of the login's lock.
 */
bool restart_prepare(struct service *service, int lock, struct handover *handover);
