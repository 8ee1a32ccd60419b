/* Removes the stale ones among LVM's online files. */
#include "device/lvm.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "os/files.h"

#define GROUP_LINE "\nvg:"

/* A disconnected NBD device stays, with no size. A size that cannot be read proves nothing. */
static bool is_gone(const char *record)
{
    char path[64];
    snprintf(path, sizeof(path), "/sys/dev/block/%.*s/size", (int)strspn(record, "0123456789:"),
             record);
    AUTO_FREE char *size = NULL;
    size_t length;
    const enum hf_status status = file_read(path, KIB, &size, &length, NULL);
    return status == HF_ERR_NOT_FOUND || (status == HF_OK && strcmp(size, "0\n") == 0);
}

static void forget_group(const char *record)
{
    const char *line = strstr(record, GROUP_LINE);
    if (!line)
        return;
    const char *name = line + strlen(GROUP_LINE);
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "/run/lvm/vgs_online/%.*s", (int)strcspn(name, "/\n"), name);
    unlink(path);
}

/* Each record begins "MAJOR:MINOR\nvg:NAME\n". */
void lvm_forget_gone_disks(void)
{
    CLEANUP(globfree) glob_t files = {0};
    glob("/run/lvm/pvs_online/*", GLOB_NOSORT, NULL, &files);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        AUTO_FREE char *record = NULL;
        size_t length;
        if (file_read(files.gl_pathv[i], 4 * KIB, &record, &length, NULL) != HF_OK ||
            !strchr(record, '\n') || !is_gone(record))
            continue;
        forget_group(record);
        unlink(files.gl_pathv[i]);
    }
}
