/* The doctor's check of the recovery level, and of whether SNACK really works. */
#include <stdio.h>
#include <string.h>

#include "base/bytes.h"
#include "cli/doctor.h"

#define LEVEL_KEY "ErrorRecoveryLevel"

enum {
    SCSI_READ_10 = 0x28
};

static uint64_t counter(const struct doctor *doctor, const char *name)
{
    const struct hf_counter *each = NULL;
    for (size_t i = 0; (each = hf_target_counter(doctor->target, i)); i++)
        if (strcmp(each->name, name) == 0)
            return each->value;
    return 0;
}

/* With the "probe-snack" option, the session takes the first PDU of this read as damaged. */
static enum hf_status read_first_blocks(struct doctor *doctor, struct hf_lun *disk)
{
    const struct hf_lun_info *info = hf_lun_info(disk);
    doctor->command = (struct hf_scsi_command){.size = sizeof(doctor->command),
                                               .cdb = {SCSI_READ_10},
                                               .direction = HF_DATA_IN,
                                               .data = doctor->buffer,
                                               .length = (uint32_t)MIN(PROBE_LENGTH, info->size)};
    put_be16(doctor->command.cdb + 7, (uint16_t)(doctor->command.length / info->block_size));
    return doctor_wait(doctor, hf_scsi_async(disk, &doctor->command, doctor_done, doctor),
                       "the target to answer a SNACK");
}

/* Returns false when it was tried and failed. */
static bool check_snack(struct doctor *doctor, struct hf_lun *disk)
{
    if (!disk || doctor->outstanding) {
        doctor_find(doctor, "snack", VERDICT_NOTE, "examine a LUN that is a working disk",
                    "not tried: there is no disk to read from");
        return true;
    }
    const uint64_t lost = counter(doctor, "connections_lost");
    const enum hf_status status = read_first_blocks(doctor, disk);
    const bool kept = status == HF_OK && counter(doctor, "connections_lost") == lost;
    if (kept && counter(doctor, "reads_healed") > 0) {
        doctor_find(doctor, "snack", VERDICT_OK, NULL,
                    "works: a PDU that was taken as damaged came again, on the same connection");
        return true;
    }
    if (counter(doctor, "data_snacks") == 0) {
        doctor_find(doctor, "snack", VERDICT_NOTE, "examine a disk that is ready and not reserved",
                    "not tried: the disk refused to be read");
        return true;
    }
    doctor_find(doctor, "snack", VERDICT_WARNING,
                "use --erl 0, which saves one reconnect; no data is at risk either way",
                "does not work: the target did not send a PDU again when asked");
    return false;
}

/* Returns NULL when no higher level is known to work. Only level 1 ever is. */
static const char *level_remedy(const struct doctor *doctor, const struct hf_key_info *key,
                                unsigned level, char text[REMEDY_SIZE])
{
    if (doctor_has_quirk(doctor, "tgt-recovery"))
        return "tgt recovers only at level 0, whatever it is set to; Linux's LIO does better";
    if (level >= doctor_proven_level(doctor))
        return NULL;
    if (strcmp(key->granted, key->offered) == 0)
        return "offer level 1 with --erl 1";
    return doctor_setting_remedy(doctor, LEVEL_KEY, "1", text);
}

void doctor_check_recovery(struct doctor *doctor, struct hf_lun *disk)
{
    static const char *const meanings[] = {
        "any fault costs a new session, and what was in flight is sent again",
        "damaged PDUs heal in place, and a cut link costs a new session",
        "damaged PDUs heal in place, and commands outlive a cut link",
    };
    const struct hf_key_info key = doctor_key(doctor, LEVEL_KEY);
    const unsigned level = (unsigned)(key.granted[0] - '0');
    if (level >= ARRAY_SIZE(meanings))
        return; /* no path is up */
    char text[REMEDY_SIZE];
    const char *remedy = level_remedy(doctor, &key, level, text);
    const bool may_crash = doctor_has_quirk(doctor, "lio-level-2");

    if (level > 0 && !check_snack(doctor, disk))
        doctor_find(doctor, "recovery", VERDICT_NOTE, remedy ? remedy : "use --erl 0",
                    "level %u is granted, and level 0 is what works: %s", level, meanings[0]);
    else if (level == 2)
        doctor_find(doctor, "recovery", may_crash ? VERDICT_WARNING : VERDICT_NOTE,
                    "use --erl 1, unless the target is known to survive a cut link at level 2",
                    "level 2: %s; but %s", meanings[2],
                    may_crash ? "a cut link can crash the kernel of LIO"
                              : "that is not tried here, as a cut link crashes some targets");
    else
        doctor_find(doctor, "recovery", remedy ? VERDICT_NOTE : VERDICT_OK, remedy, "level %u: %s",
                    level, meanings[level]);
}
