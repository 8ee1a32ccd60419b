/* Enables holdfast-attach@NAME.service once open-iscsi no longer logs in at boot. */
#include "cli/import_boot.h"

#include <stdio.h>
#include <string.h>

#include "cli/output.h"
#include "device/systemctl.h"

/* open-iscsi logs in when either is "automatic". */
static const char *const startup_keys[] = {"node.startup", "node.conn[0].startup"};
/* Debian's name for it, and everyone else's. */
static const char *const login_units[] = {"open-iscsi.service", "iscsi.service"};

static bool has_startup(const struct settings *record, const char *value)
{
    for (size_t i = 0; i < ARRAY_SIZE(startup_keys); i++) {
        const char *startup = settings_get(record, startup_keys[i]);
        if (startup && strcasecmp(startup, value) == 0)
            return true;
    }
    return false;
}

bool import_boot_is_automatic(const struct settings *record)
{
    return has_startup(record, "automatic") && !has_startup(record, "onboot");
}

enum hf_status import_boot_check(struct hf_error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(login_units); i++) {
        bool is_enabled = false;
        const enum hf_status status = systemd_is_enabled(login_units[i], &is_enabled, error);
        if (status != HF_OK)
            return status;
        if (is_enabled)
            return error_set(error, HF_ERR_BUSY,
                             "open-iscsi would log in to the same targets at boot, so nothing was "
                             "changed; run \"systemctl disable %s\", which leaves its sessions up, "
                             "and then this command again",
                             login_units[i]);
    }
    const char *folder = getenv("HOLDFAST_CONFIG_DIR");
    if (folder && *folder)
        return error_set(error, HF_ERR_USAGE,
                         "the units would not find targets in HOLDFAST_CONFIG_DIR; unset it, or "
                         "leave out --enable");
    return HF_OK;
}

static bool is_startup_loss(const json_t *loss)
{
    for (size_t i = 0; i < ARRAY_SIZE(startup_keys); i++) {
        char start[64];
        const int length = snprintf(start, sizeof(start), "%s = automatic", startup_keys[i]);
        if (strncasecmp(json_string_value(loss), start, (size_t)length) == 0)
            return true;
    }
    return false;
}

enum hf_status import_boot_enable(json_t *target, bool is_dry_run, struct hf_error *error)
{
    if (json_object_get(target, "unit"))
        return HF_OK;
    if (json_object_set_new(target, "unit",
                            json_sprintf("holdfast-attach@%s.service", text_at(target, "name"))) !=
        0)
        return error_no_memory(error);
    json_t *losses = json_object_get(target, "not_carried_over");
    for (size_t i = json_array_size(losses); i-- > 0;) {
        if (is_startup_loss(json_array_get(losses, i)))
            json_array_remove(losses, i);
    }
    return is_dry_run ? HF_OK : systemd_enable(text_at(target, "unit"), error);
}

void import_boot_print(json_t *targets, bool is_dry_run)
{
    size_t count = 0;
    const char *name;
    json_t *target;
    json_object_foreach(targets, name, target) {
        if (!json_object_get(target, "unit"))
            continue;
        if (count++ == 0)
            printf("\n%s for the next boot:\n", is_dry_run ? "To be enabled" : "Enabled");
        printf("  %s\n", text_at(target, "unit"));
    }
    if (count == 0)
        printf("\nNo unit is enabled, as no record has node.startup = automatic.\n");
}
