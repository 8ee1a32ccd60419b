/* Finds open-iscsi's sessions in /sys. */
#include "config/other_initiator.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "os/files.h"
#include "os/progress.h"

static bool has_name(const char *session, const char *attribute, const char *wanted)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s", session, attribute);
    AUTO_FREE char *name = NULL;
    size_t length;
    if (file_read(path, KIB, &name, &length, NULL) != HF_OK)
        return false;
    name[strcspn(name, "\n")] = '\0';
    return strcasecmp(name, wanted) == 0;
}

enum hf_status other_initiator_check(const struct destination *destination, struct hf_error *error)
{
    CLEANUP(globfree) glob_t sessions = {0};
    glob("/sys/class/iscsi_session/session*", GLOB_NOSORT, NULL, &sessions);
    for (size_t i = 0; i < sessions.gl_pathc; i++) {
        if (has_name(sessions.gl_pathv[i], "targetname", destination->target_name) &&
            has_name(sessions.gl_pathv[i], "initiatorname", destination->initiator_name))
            return error_set(error, HF_ERR_BUSY,
                             "open-iscsi is logged in to this target, and a disk that is used "
                             "through both gets corrupted; stop using its disks, and run "
                             "\"iscsiadm -m node -T %s --logout\"",
                             destination->target_name);
    }
    return HF_OK;
}

void other_initiator_warn(const struct destination *destination)
{
    struct hf_error error;
    if (other_initiator_check(destination, &error) != HF_OK)
        notice("warning: %s", error.message);
}
