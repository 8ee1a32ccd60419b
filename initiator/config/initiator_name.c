/* Finds this host's iSCSI name, or makes and stores one. */
#include "config/initiator_name.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/folders.h"
#include "config/settings.h"
#include "config/typed_file.h"
#include "os/files.h"

#define FILE_NAME "initiatorname.iscsi"

static enum hf_status take_name(const char *value, const char *origin,
                                char name[INITIATOR_NAME_SIZE], struct hf_error *error)
{
    struct hf_error why;
    if (setting_check("initiator-name", value, &why) != HF_OK)
        return error_set(error, why.status, "%s: %s", origin, why.message);
    snprintf(name, INITIATOR_NAME_SIZE, "%s", value);
    return HF_OK;
}

/* The value if the line sets InitiatorName, else NULL. */
static const char *name_on_line(char *line)
{
    line[strcspn(line, "#")] = '\0';
    char *equals = strchr(line, '=');
    if (!equals)
        return NULL;
    *equals = '\0';
    return strcasecmp(typed_trim(line), "InitiatorName") == 0 ? typed_trim(equals + 1) : NULL;
}

enum hf_status initiator_name_read(const char *path, char name[INITIATOR_NAME_SIZE],
                                   struct hf_error *error)
{
    AUTO_TYPED_TEXT char *text = NULL;
    enum hf_status status = typed_file_read(path, &text, error);
    *name = '\0';

    const char *cursor = text;
    char line[1024];
    for (unsigned number = 1; status == HF_OK && typed_next_line(&cursor, line, sizeof(line)) >= 0;
         number++) {
        const char *value = name_on_line(line);
        if (!value)
            continue;
        char origin[PATH_MAX];
        snprintf(origin, sizeof(origin), "%s, line %u", path, number);
        if (*name && strcasecmp(name, value) != 0)
            return error_set(error, HF_ERR_USAGE, "%s: a second InitiatorName; remove one", origin);
        status = take_name(value, origin, name, error);
    }
    if (status == HF_OK && !*name)
        return error_set(error, HF_ERR_NOT_FOUND, "%s has no line InitiatorName=iqn...", path);
    return status;
}

/* A file of ours that names nobody is a mistake: going on would change this host's identity. */
static enum hf_status read_own(enum folder folder, char name[INITIATOR_NAME_SIZE],
                               struct hf_error *error)
{
    char path[PATH_MAX];
    struct hf_error why;
    enum hf_status status = folder_file(folder, path, &why, FILE_NAME);
    if (status == HF_OK)
        status = initiator_name_read(path, name, &why);
    if (status == HF_ERR_NOT_FOUND && access(path, F_OK) == 0)
        status = HF_ERR_USAGE;
    return status == HF_OK ? HF_OK : error_set(error, status, "%s", why.message);
}

static enum hf_status generate(char name[INITIATOR_NAME_SIZE], struct hf_error *error)
{
    uint64_t unique = 0;
    if (RAND_bytes((unsigned char *)&unique, sizeof(unique)) != 1)
        return error_set(error, HF_ERR_SYSTEM, "no random numbers for an initiator name");
    char text[256];
    snprintf(text, sizeof(text),
             "# Holdfast initiator name, format version 1. Targets know this host by it.\n"
             "InitiatorName=iqn.2026-01.local.holdfast:%016" PRIx64 "\n",
             unique);

    char path[PATH_MAX];
    enum hf_status status = folder_prepare(FOLDER_STATE, error);
    if (status == HF_OK)
        status = folder_file(FOLDER_STATE, path, error, FILE_NAME);
    if (status == HF_OK)
        status = file_create(path, text, strlen(text), S_IRUSR | S_IWUSR, error);
    /* When another command was quicker, its name is the one. */
    return status == HF_OK || status == HF_ERR_BUSY ? read_own(FOLDER_STATE, name, error) : status;
}

enum hf_status initiator_name_find(char name[INITIATOR_NAME_SIZE], struct hf_error *error)
{
    const char *chosen = getenv("HOLDFAST_INITIATOR_NAME");
    if (chosen && *chosen)
        return take_name(chosen, "HOLDFAST_INITIATOR_NAME", name, error);

    enum hf_status status = read_own(FOLDER_CONFIG, name, error);
    /* Before open-iscsi's, so that installing that package later does not rename this host. */
    if (status == HF_ERR_NOT_FOUND)
        status = read_own(FOLDER_STATE, name, error);
    if (status != HF_ERR_NOT_FOUND)
        return status;

    status = initiator_name_read("/etc/iscsi/" FILE_NAME, name, error);
    const bool for_root_only = status == HF_ERR_PERMISSION && geteuid() != 0;
    return for_root_only ? HF_ERR_NOT_FOUND : status;
}

enum hf_status initiator_name_default(char name[INITIATOR_NAME_SIZE], struct hf_error *error)
{
    const enum hf_status status = initiator_name_find(name, error);
    return status == HF_ERR_NOT_FOUND ? generate(name, error) : status;
}
