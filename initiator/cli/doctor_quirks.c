/* What the library's table of known flaws says of the doctor's target. */
#include <stdio.h>
#include <string.h>

#include "cli/doctor.h"

bool doctor_has_quirk(const struct doctor *doctor, const char *name)
{
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(doctor->target, i)); i++)
        if (strcmp(quirk->name, name) == 0)
            return quirk->active;
    return false;
}

/* A row that the user turned on names the product, where the target itself does not. */
const char *doctor_product(const struct doctor *doctor)
{
    const char *chosen = "";
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(doctor->target, i)); i++) {
        if (quirk->recognised)
            return quirk->product;
        if (quirk->active)
            chosen = quirk->product;
    }
    return chosen;
}

static void report_quirk(struct doctor *doctor, const struct hf_quirk *quirk)
{
    char remedy[REMEDY_SIZE];
    if (quirk->active)
        snprintf(remedy, sizeof(remedy), "Holdfast %s", quirk->remedy);
    else
        snprintf(remedy, sizeof(remedy), "unless the target is mended, leave out --quirk %s=off",
                 quirk->name);
    const char *origin = !quirk->active      ? "turned off"
                         : quirk->recognised ? "by its vendor name"
                                             : "turned on";
    doctor_find(doctor, "quirk", quirk->active ? VERDICT_NOTE : VERDICT_WARNING, remedy,
                "%s (%s, %s): %s", quirk->name, quirk->product, origin, quirk->flaw);
}

void doctor_check_quirks(struct doctor *doctor)
{
    const struct hf_quirk *quirk = NULL;
    for (size_t i = 0; (quirk = hf_target_quirk(doctor->target, i)); i++)
        if (quirk->recognised || quirk->active)
            report_quirk(doctor, quirk);
    if (!*doctor_product(doctor))
        doctor_find(
            doctor, "quirk", VERDICT_NOTE,
            "if it is SCST or Linux's LIO under another name, add --quirk scst or --quirk lio",
            "none is known of a target with this vendor name");
}
