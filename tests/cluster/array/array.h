/* The model array, as the network and the faults see it. */
#pragma once

#include "array/disk.h"
#include "engine/network.h"

/* How a portal that still answers pings treats the commands that need its storage. */
enum sickness {
    HEALTHY,
    SICK_NO_STORAGE, /* 02/08/00 */
    SICK_ABORTING,
    SICK_BUSY,
    SICK_SILENT,
    SICK_NOT_MY_LUN,
    SICK_WITHOUT_KEYS, /* it serves I/O, but lists no keys */
    SICKNESS_COUNT,
};

struct array {
    struct dice dice;
    struct list sessions, tasks;
    uint32_t stops[SIDES]; /* the faults that keep each controller down */
    enum sickness sickness[MAX_ARRAY_PORTALS];
    uint16_t tag_shift;
    uint16_t last_tsih;
    struct disk disks[MAX_LUNS], twins[MAX_LUNS];
};

extern struct array array;

void array_reset(struct dice dice);

/* NULL when the portal's controller is down. */
struct session *array_accept(struct wire *wire);
void array_receive(struct session *session, const struct packet *packet);
/* The end of the connection has arrived. */
void array_lose(struct session *session);

/* Its sessions and tasks end at once. */
void array_stop_controller(uint32_t controller);
void array_start_controller(uint32_t controller);
/* True while a PREEMPT AND ABORT waits for the commands that it has aborted. */
bool array_is_aborting(const struct disk *disk);
/* The ALUA states of the two sides. Each session is told by a unit attention. */
void array_set_access(struct disk *disk, enum port_state first, enum port_state second);
