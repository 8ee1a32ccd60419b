/* holdfast doctor: an examination, and its findings. */
#pragma once

#include <holdfast/holdfast.h>
#include <holdfast/reservation.h>

#include "cli/output.h"
#include "config/destination.h"

enum verdict {
    VERDICT_OK,
    VERDICT_NOTE, /* works, and could be better */
    VERDICT_WARNING,
    VERDICT_FAILED,
};

enum {
    PROBE_LENGTH = 64 * 1024,
    REMEDY_SIZE = 1024,
};

struct doctor {
    const struct destination *destination;
    struct hf_context *context;
    struct hf_options *options;
    struct hf_target *target;

    json_t *findings;
    bool incomplete;               /* memory ran out */
    const struct hf_lun_info *lun; /* what the next findings are about, or NULL */

    /* The one request. It lives here, as one that is never answered lasts until the target goes. */
    bool outstanding;
    struct hf_error outcome;
    struct hf_pr_report *report;
    struct hf_scsi_command command;
    uint8_t buffer[PROBE_LENGTH];
};

/* `remedy` may be NULL. */
void doctor_find(struct doctor *doctor, const char *check, enum verdict verdict, const char *remedy,
                 const char *format, ...) PRINTF_LIKE(5, 6);
/* A finding from an error, whose message gives its remedy after a semicolon. */
void doctor_find_error(struct doctor *doctor, const char *check, enum verdict verdict,
                       const struct hf_error *error);
enum hf_status doctor_print(const struct doctor *doctor, struct hf_error *error);

/* The `done` of the one request, and the wait for it, which ends with the timeout. */
void doctor_done(void *user, const struct hf_error *error);
enum hf_status doctor_wait(struct doctor *doctor, enum hf_status started, const char *for_what);
/* What the portal lists, or NULL when it does not tell. The caller frees it. */
struct hf_discovery *doctor_discover(const struct doctor *doctor);

/* Whether the library's table of flaws has this row in force for the target. */
bool doctor_has_quirk(const struct doctor *doctor, const char *name);
/* The table's name for the target, such as "LIO"; empty when it is not recognised. */
const char *doctor_product(const struct doctor *doctor);
/* The portal group tag of the first path that is up. */
int32_t doctor_portal_group(const struct doctor *doctor);
/* On the first path that is up. All empty without one. */
struct hf_key_info doctor_key(const struct doctor *doctor, const char *name);
/* How to set a key on this target. Returns `remedy`. */
char *doctor_setting_remedy(const struct doctor *doctor, const char *key, const char *value,
                            char remedy[REMEDY_SIZE]);
/* Likewise, how to turn on thin provisioning. */
const char *doctor_provisioning_remedy(const struct doctor *doctor);
/* The highest recovery level that is known to work on this target as it ships. */
unsigned doctor_proven_level(const struct doctor *doctor);

void doctor_check_session(struct doctor *doctor);
void doctor_check_quirks(struct doctor *doctor);
void doctor_check_lun(struct doctor *doctor, struct hf_lun *lun);
/* The last check, since it may cost the session. `disk` is NULL when there is none to read. */
void doctor_check_recovery(struct doctor *doctor, struct hf_lun *disk);
