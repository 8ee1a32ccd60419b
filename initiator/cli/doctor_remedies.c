/* How the doctor tells an administrator to change a setting, for each product. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/doctor.h"

struct change {
    const char *target; /* its name */
    int32_t group;
    const char *key, *value;
};

static void set_on_lio(const struct change *change, char remedy[REMEDY_SIZE])
{
    /* LIO declares the value of this parameter as its MaxRecvDataSegmentLength. */
    const bool is_segment = strcmp(change->key, "MaxRecvDataSegmentLength") == 0;
    const size_t length = (size_t)snprintf(
        remedy, REMEDY_SIZE,
        "on the target: targetcli /iscsi/%s/tpg%" PRId32 " set parameter %s=%s", change->target,
        change->group, is_segment ? "MaxXmitDataSegmentLength" : change->key, change->value);
    /* The parameter alone leaves LIO at level 0. */
    if (length < REMEDY_SIZE && strcmp(change->key, "ErrorRecoveryLevel") == 0)
        snprintf(remedy + length, REMEDY_SIZE - length,
                 " && targetcli /iscsi/%s/tpg%" PRId32 " set attribute default_erl=%s",
                 change->target, change->group, change->value);
}

static void set_on_scst(const struct change *change, char remedy[REMEDY_SIZE])
{
    snprintf(remedy, REMEDY_SIZE, "on the target: give it the attribute %s \"%s\" in scst.conf",
             change->key, change->value);
}

static void set_on_tgt(const struct change *change, char remedy[REMEDY_SIZE])
{
    snprintf(remedy, REMEDY_SIZE, "on the target: tgtadm -o update -m target -t TID -n %s -v %s",
             change->key, change->value);
}

static void set_on_any(const struct change *change, char remedy[REMEDY_SIZE])
{
    snprintf(remedy, REMEDY_SIZE, "set %s=%s on the target, if its manual offers that", change->key,
             change->value);
}

static const struct manual {
    const char *product;
    void (*set)(const struct change *change, char remedy[REMEDY_SIZE]);
    const char *provisioning;
    unsigned proven_level;
} manuals[] = {
    {"LIO", set_on_lio,
     "on the target: targetcli /backstores/TYPE/NAME set attribute emulate_tpu=1", 1},
    {"SCST", set_on_scst, "on the target, give the device the attribute thin_provisioned 1", 0},
    {"tgt", set_on_tgt, "on the target, give the LUN the parameter thin_provisioning=1", 0},
    {NULL, set_on_any, "turn on thin provisioning or UNMAP on the target, if it has them", 0},
};

static const struct manual *manual_of(const struct doctor *doctor)
{
    const char *product = doctor_product(doctor);
    const struct manual *manual = manuals;
    while (manual->product && strcmp(manual->product, product) != 0)
        manual++;
    return manual;
}

char *doctor_setting_remedy(const struct doctor *doctor, const char *key, const char *value,
                            char remedy[REMEDY_SIZE])
{
    /* As the URL spells it, with nothing that a shell would act on: people paste these lines. */
    const char *name = strrchr(doctor->destination->url, '/') + 1;
    manual_of(doctor)->set(&(struct change){name, doctor_portal_group(doctor), key, value}, remedy);
    return remedy;
}

const char *doctor_provisioning_remedy(const struct doctor *doctor)
{
    return manual_of(doctor)->provisioning;
}

unsigned doctor_proven_level(const struct doctor *doctor)
{
    return manual_of(doctor)->proven_level;
}
