/* A device's persistent reservations, after SPC-4 and the sources of LIO, tgt and SPDK. */
#pragma once

#include <holdfast/reservation.h>

#include "scsi/sense.h"
#include "session/task.h"

enum flavour {
    LIKE_LIO,
    /* A registration belongs to one session; there is no full status, abort or optional flag. */
    LIKE_TGT,
    /* Like tgt, but with a full status whose keys are reversed, and a preempt spares no sender. */
    LIKE_SPDK,
};

/* An initiator port. The ISID ends in `number`. */
struct port {
    const char *initiator;
    uint8_t number;
    uint32_t session;
};

struct registration {
    struct port port;
    uint64_t key;
    bool holds;
};

struct fake_device {
    enum flavour flavour;
    uint32_t generation;
    enum hf_pr_type type;
    bool aptpl;
    /* LIO with all portals in one group, where an initiator's sessions share one ACL. */
    bool one_group;
    const char *forgotten; /* the name that LIO no longer takes for registered, or NULL */
    size_t count;
    struct registration registrations[9000];
};

/* Fills in the task's status, sense and data. */
void device_execute(struct fake_device *device, struct port port, struct task *task);
/* Returns whether it succeeded. */
bool device_change(struct fake_device *device, struct port port, struct hf_pr_request request);
void task_refuse(struct task *task, enum sense_key key, enum sense_code code);

bool device_lets_write(struct fake_device *device, struct port port);
size_t device_copies(const struct fake_device *device, uint64_t key);
/* 0 when there is none. */
uint64_t device_holder(const struct fake_device *device);
