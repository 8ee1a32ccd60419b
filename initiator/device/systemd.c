/* Moves a process into a systemd scope. */
#include "device/systemd.h"

#include <stdio.h>
#include <string.h>

#include <systemd/sd-bus.h>
#include <systemd/sd-daemon.h>
#include <systemd/sd-login.h>

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static bool has_own_unit(pid_t pid)
{
    AUTO_FREE char *unit = NULL;
    AUTO_FREE char *ours = NULL;
    if (sd_pid_get_unit(pid, &unit) < 0 || sd_pid_get_unit(0, &ours) < 0)
        return false;
    if (starts_with(unit, "holdfast"))
        return true;
    return strstr(unit, ".service") && !starts_with(unit, "user@") && strcmp(unit, ours) != 0;
}

enum hf_status systemd_outlast_mounts(pid_t pid, const char *description, struct hf_error *error)
{
    if (sd_booted() <= 0 || has_own_unit(pid))
        return HF_OK;
    char name[48];
    snprintf(name, sizeof(name), "holdfast-%d.scope", (int)pid);

    CLEANUP(sd_bus_flush_close_unrefp) sd_bus *bus = NULL;
    int result = sd_bus_open_system(&bus);
    if (result >= 0) {
        // clang-format off
        result = sd_bus_call_method(
            bus, "org.freedesktop.systemd1", "/org/freedesktop/systemd1",
            "org.freedesktop.systemd1.Manager", "StartTransientUnit", NULL, NULL,
            "ssa(sv)a(sa(sv))", name, "fail", 6,
            "Description", "s", description,
            "PIDs", "au", 1, (uint32_t)pid,
            "CollectMode", "s", "inactive-or-failed",
            "Wants", "as", 2, "remote-fs-pre.target", "holdfast-shutdown.service",
            "Before", "as", 2, "remote-fs-pre.target", "holdfast-shutdown.service",
            "After", "as", 2, "network.target", "network-online.target",
            0);
        // clang-format on
    }
    if (result >= 0)
        return HF_OK;
    return error_from_errno(error, -result,
                            "systemd may stop process %d too early at shutdown, as it made no "
                            "scope for it",
                            (int)pid);
}
