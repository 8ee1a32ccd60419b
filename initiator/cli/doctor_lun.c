/* The doctor's checks of a LUN: identity, thin provisioning and fitness for fencing. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/doctor.h"

enum {
    DEVICE_CONTROLLER = 0x0c
};

static void check_device(struct doctor *doctor, const struct hf_lun_info *info)
{
    struct hf_error problem;
    if (*info->problem) {
        error_set(&problem, HF_ERR_UNSUPPORTED, "a %s, %s %s, which is not served: %s",
                  info->type_name, info->vendor, info->model, info->problem);
        doctor_find_error(doctor, "device", VERDICT_WARNING, &problem);
    } else if (info->is_disk) {
        doctor_find(doctor, "device", VERDICT_OK, NULL,
                    "a %s%s of %s in %" PRIu32 "-byte blocks, %s %s",
                    info->read_only ? "read-only " : "", info->type_name,
                    format_size(info->size).text, info->block_size, info->vendor, info->model);
    } else {
        doctor_find(doctor, "device", VERDICT_OK, NULL, "a %s, %s %s, which is not served over NBD",
                    info->type_name, info->vendor, info->model);
    }
}

static void check_identity(struct doctor *doctor, const struct hf_lun_info *info)
{
    /* What tgt makes up from the target's and the LUN's number. */
    const bool repeats = strncmp(info->serial, "beaf", 4) == 0;
    if (!*info->wwid)
        doctor_find(doctor, "identity", VERDICT_WARNING, "give the disk a WWID on the target",
                    "no WWID: another disk at this number might go unnoticed");
    else if (repeats && doctor_has_quirk(doctor, "tgt-wwid"))
        doctor_find(doctor, "identity", VERDICT_WARNING,
                    "on the target, give the LUN a scsi_id and a scsi_sn of its own",
                    "%s is tgt's default, which is the same on every server", info->wwid);
    else
        doctor_find(doctor, "identity", VERDICT_OK, NULL, "%s", info->wwid);
}

static void check_provisioning(struct doctor *doctor, const struct hf_lun_info *info)
{
    if (info->can_discard)
        doctor_find(doctor, "provisioning", VERDICT_OK, NULL, "thin: discards give space back");
    else if (!info->read_only)
        doctor_find(doctor, "provisioning", VERDICT_NOTE, doctor_provisioning_remedy(doctor),
                    "thick: discards have no effect");
}

/* `findings` are those of HF_PR_TEST_ABORT. */
static void judge_fencing(struct doctor *doctor, const struct hf_pr_summary *can, uint32_t findings)
{
    char types[64] = "";
    for (unsigned type = 0; type <= HF_PR_EXCLUSIVE_ACCESS_ALL_REGISTRANTS; type++)
        if (can->types & 1U << type)
            snprintf(types + strlen(types), sizeof(types) - strlen(types), " %u", type);
    const char *listed = *types ? types : " unstated";
    const char *unsure =
        findings & HF_PR_HAS_ABORT
            ? ""
            : "; PREEMPT AND ABORT is untested, which 'fence_holdfast -o on' makes up for";

    if (can->types && !(can->types & 1U << HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY))
        doctor_find(doctor, "fencing", VERDICT_WARNING, "fence with another disk, or by power",
                    "unfit: fencing needs reservation type 5, and it has types%s", listed);
    else if (findings & HF_PR_LACKS_ABORT)
        doctor_find(doctor, "fencing", VERDICT_WARNING,
                    "use Linux's LIO, or read about plain_preempt in fence_holdfast(8)",
                    "weak: types%s, but %s", listed,
                    can->flags & HF_PR_APTPL ? "no PREEMPT AND ABORT"
                                             : "neither PREEMPT AND ABORT nor APTPL");
    else if (!(can->flags & HF_PR_APTPL))
        doctor_find(doctor, "fencing", VERDICT_WARNING,
                    "run the watchdog check of fence_holdfast(8), and unfence after a restart",
                    "weak: types%s, but no APTPL, so a restart of the target lifts every fence%s",
                    listed, unsure);
    else
        doctor_find(doctor, "fencing", VERDICT_OK, NULL, "fit: types%s, and APTPL (%s now)%s",
                    listed, can->aptpl_active ? "on" : "off", unsure);
}

static void check_fencing(struct doctor *doctor, struct hf_lun *lun)
{
    if (doctor->outstanding)
        return;
    const enum hf_status status = doctor_wait(
        doctor, hf_pr_in_async(lun, HF_PR_CAPABILITIES, &doctor->report, doctor_done, doctor),
        "the reservation capabilities");
    if (status == HF_OK) {
        doctor_wait(doctor, hf_pr_test_async(lun, HF_PR_TEST_ABORT, doctor_done, doctor),
                    "a PREEMPT AND ABORT of no key");
        judge_fencing(doctor, hf_pr_summary(doctor->report), hf_pr_findings(lun));
        hf_pr_report_free(doctor->report);
        doctor->report = NULL;
    } else if (status == HF_ERR_UNSUPPORTED) {
        doctor_find(doctor, "fencing", VERDICT_WARNING,
                    "turn on persistent reservations on the target, or fence by power",
                    "unfit: it reports no persistent reservations");
    } else {
        doctor_find_error(doctor, "fencing", VERDICT_WARNING, &doctor->outcome);
    }
}

void doctor_check_lun(struct doctor *doctor, struct hf_lun *lun)
{
    const struct hf_lun_info *info = hf_lun_info(lun);
    doctor->lun = info;
    check_device(doctor, info);
    if (info->is_disk) {
        check_identity(doctor, info);
        check_provisioning(doctor, info);
    }
    if (info->device_type != DEVICE_CONTROLLER && !*info->problem)
        check_fencing(doctor, lun);
    doctor->lun = NULL;
}
