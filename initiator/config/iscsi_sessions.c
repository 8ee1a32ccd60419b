/* Reads /sys/class/iscsi_session. */
#include "config/iscsi_sessions.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "os/files.h"

#define SESSIONS      "/sys/class/iscsi_session/session*"
#define CONNECTION    "device/connection*/iscsi_connection/connection*/"
#define MULTIPATH_MAP "mpath-" /* begins the UUID of each device that multipathd makes */

enum {
    TEXT_SIZE = 1024
};

static bool find_all(const char *folder, const char *pattern, glob_t *found)
{
    char whole[PATH_MAX];
    snprintf(whole, sizeof(whole), "%s/%s", folder, pattern);
    return glob(whole, 0, NULL, found) == 0;
}

/* The first line of the first file that matches, escaped. Empty without one. */
static char *read_attribute(const char *folder, const char *pattern, char text[TEXT_SIZE])
{
    CLEANUP(globfree) glob_t found = {0};
    char raw[TEXT_SIZE / 4] = "";
    size_t length = 0;
    AUTO_CLOSE const int fd =
        find_all(folder, pattern, &found) ? open(found.gl_pathv[0], O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0)
        read_up_to(fd, raw, sizeof(raw) - 1, &length);
    return escape_text(text, TEXT_SIZE, raw, strcspn(raw, "\n"));
}

/* Each SCSI device's folder is named HOST:CHANNEL:ID:LUN. */
static bool add_disks(const char *folder, json_t *wwids, json_t *maps)
{
    CLEANUP(globfree) glob_t devices = {0};
    const size_t count =
        find_all(folder, "device/target*/*:*:*:*", &devices) ? devices.gl_pathc : 0;
    for (size_t i = 0; i < count; i++) {
        const char *device = devices.gl_pathv[i];
        const char *lun = strrchr(device, ':') + 1;
        char text[TEXT_SIZE];
        /* A controller's LUN has no block device, and may have the same WWID on every server. */
        if (!*read_attribute(device, "block/*/dev", text))
            continue;
        if (*read_attribute(device, "wwid", text) &&
            json_object_set_new(wwids, lun, json_string(text)) < 0)
            return false;
        read_attribute(device, "block/*/holders/dm-*/dm/uuid", text);
        if (strncmp(text, MULTIPATH_MAP, strlen(MULTIPATH_MAP)) == 0 &&
            json_object_set_new(maps, lun, json_string(text)) < 0)
            return false;
    }
    return true;
}

static json_t *read_session(const char *folder)
{
    char target[TEXT_SIZE];
    char initiator[TEXT_SIZE];
    char host[TEXT_SIZE];
    char port[TEXT_SIZE];
    read_attribute(folder, CONNECTION "persistent_address", host);
    read_attribute(folder, CONNECTION "persistent_port", port);
    json_t *session = json_pack(
        "{s:s, s:s, s:o, s:{}, s:{}}", "target", read_attribute(folder, "targetname", target),
        "initiator", read_attribute(folder, "initiatorname", initiator), "portal",
        json_sprintf(strchr(host, ':') ? "[%s]:%s" : "%s:%s", host, port), "wwids", "maps");
    if (session &&
        !add_disks(folder, json_object_get(session, "wwids"), json_object_get(session, "maps")))
        json_decrefp(&session);
    return session;
}

json_t *iscsi_sessions_read(void)
{
    CLEANUP(globfree) glob_t folders = {0};
    json_t *sessions = json_array();
    const size_t count = glob(SESSIONS, 0, NULL, &folders) == 0 ? folders.gl_pathc : 0;
    for (size_t i = 0; sessions && i < count; i++) {
        if (json_array_append_new(sessions, read_session(folders.gl_pathv[i])) < 0)
            json_decrefp(&sessions);
    }
    return sessions;
}

static bool has(const json_t *session, const char *field, const char *text)
{
    return strcasecmp(json_string_value(json_object_get(session, field)), text) == 0;
}

json_t *iscsi_sessions_find(const json_t *sessions, const struct iscsi_node *node)
{
    for (size_t i = 0; i < json_array_size(sessions); i++) {
        json_t *session = json_array_get(sessions, i);
        if (has(session, "target", node->address.target) &&
            has(session, "portal", node->address.portal) &&
            has(session, "initiator", node->initiator_name))
            return session;
    }
    return NULL;
}
