/* import --enable: handing the targets that open-iscsi starts at boot over to systemd units. */
#pragma once

#include <jansson.h>

#include "config/settings.h"

/* "onboot" does not count: an initramfs logs in to those, and Holdfast runs from none. */
bool import_boot_is_automatic(const struct settings *record);
/* Refuses, and says what to run, where enabling would have both initiators start a target. */
enum hf_status import_boot_check(struct hf_error *error);
/* Enables the unit of one target of the report, unless it is a dry run, and amends the report. */
enum hf_status import_boot_enable(json_t *target, bool is_dry_run, struct hf_error *error);
void import_boot_print(json_t *targets, bool is_dry_run);
