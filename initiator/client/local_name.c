/* Follows a path to its device, that device to its login, and the login to its URL. */
#include "client/local_name.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "client/control_client.h"
#include "client/login_status.h"
#include "config/folders.h"
#include "config/saved.h"
#include "device/mounts.h"
#include "device/stack.h"

#define ANSWER_LIMIT (5 * SECOND)
#define NOT_ATTACHED "%s is no device that Holdfast attached, nor the mount point of one"

bool is_local_name(const char *text)
{
    return text[0] == '/' || strcmp(text, ".") == 0 || strncmp(text, "./", 2) == 0 ||
           strncmp(text, "../", 3) == 0;
}

/* The path is first taken as typed, since looking into a stalled file system may hang. */
static enum hf_status find_device(const char *typed, char device[DEVICE_PATH_SIZE],
                                  struct hf_error *error)
{
    AUTO_MOUNTS struct mounts mounts = {0};
    char path[PATH_MAX];
    enum hf_status status = path_absolute(typed, path, error);
    if (status == HF_OK)
        status = mounts_list(&mounts, error);
    if (status != HF_OK)
        return status;
    for (size_t end = strlen(path); end > 1 && path[end - 1] == '/'; end--)
        path[end - 1] = '\0';

    const struct mounted *mounted = mounts_at(&mounts, path);
    struct stat node = {0};
    if (!mounted && (!realpath(typed, path) || stat(path, &node) != 0))
        return error_set(error, HF_ERR_NOT_FOUND, "cannot find %s: %s", typed, strerror(errno));
    if (S_ISBLK(node.st_mode) && sysfs_device_path(node.st_rdev, device))
        return HF_OK;
    mounted = mounted ?: mounts_at(&mounts, path);
    if (!mounted)
        return error_set(error, HF_ERR_USAGE, NOT_ATTACHED, typed);
    snprintf(device, DEVICE_PATH_SIZE, "%s", mounted->device);
    return HF_OK;
}

static enum hf_status lies_on(const char *device, const struct attachment *disk, bool *does,
                              struct hf_error *error)
{
    AUTO_STACK struct stack stack = {0};
    const enum hf_status status = stack_add(&stack, disk->device, error);
    *does = false;
    for (size_t i = 0; i < stack.count; i++)
        *does |= strcmp(stack.devices[i], device) == 0;
    return status;
}

enum hf_status local_name_attachment(const char *path, struct attachment *attachment,
                                     struct hf_error *error)
{
    char device[DEVICE_PATH_SIZE] = "";
    AUTO_ATTACHMENTS struct attachments list = {0};
    enum hf_status status = find_device(path, device, error);
    if (status == HF_OK)
        status = attachments_list(NULL, &list, error);
    size_t found = 0;
    for (size_t i = 0; status == HF_OK && i < list.count; i++) {
        bool does = false;
        status = lies_on(device, &list.items[i], &does, error);
        if (does && found++ == 0)
            *attachment = list.items[i];
    }
    if (status != HF_OK || found == 1)
        return status;
    if (found == 0)
        return error_set(error, HF_ERR_NOT_FOUND, NOT_ATTACHED, path);
    return error_set(error, HF_ERR_USAGE,
                     "%s lies on several LUNs; name the device of one, as 'lsblk -s' shows them",
                     path);
}

/* False, with `destination` cleared, unless the target leads to the attachment's login. */
static bool resolves_to(struct destination *destination, const char *target,
                        const struct attachment *attachment, const struct settings *settings)
{
    char text[PATH_MAX];
    snprintf(text, sizeof(text), "%s/%" PRIu64, target, attachment->lun);
    if (*target &&
        destination_resolve(destination, text, DESTINATION_LUN, settings, NULL) == HF_OK &&
        strcmp(destination->id, attachment->login_id) == 0)
        return true;
    destination_clear(destination);
    return false;
}

/* Those of the running login, less its secrets, and then the flags. */
static enum hf_status gather_settings(const json_t *login, const struct settings *flags,
                                      struct settings *settings, struct hf_error *error)
{
    json_auto_t *running = NULL;
    enum hf_status status = HF_OK;
    if (has_text_at(login, "state", "serving"))
        client_call(text_at(login, "id"), "join", NULL, ANSWER_LIMIT, &running, NULL, NULL);
    const json_t *pairs = json_object_get(running, "settings");
    for (size_t i = 0; status == HF_OK && i < json_array_size(pairs); i++) {
        const char *name = json_string_value(json_array_get(json_array_get(pairs, i), 0));
        const char *value = json_string_value(json_array_get(json_array_get(pairs, i), 1));
        if (name && value && setting_type_find(name))
            status = settings_add(settings, name, value, error);
    }
    if (status == HF_OK && *text_at(login, "initiator_name"))
        status = settings_add(settings, "initiator-name", text_at(login, "initiator_name"), error);
    return status == HF_OK && flags ? settings_merge(settings, flags, error) : status;
}

/* A login that has died no longer says which name it was started by. */
static bool resolves_by_any_name(struct destination *destination,
                                 const struct attachment *attachment, const struct settings *flags)
{
    CLEANUP(saved_names_clear) struct saved_names names = {0};
    saved_names_list(&names, NULL);
    for (size_t i = 0; i < names.count; i++) {
        if (resolves_to(destination, names.items[i], attachment, flags))
            return true;
    }
    return false;
}

enum hf_status local_name_resolve(struct destination *destination, const char *path,
                                  const struct settings *flags, struct hf_error *error)
{
    struct attachment attachment = {0};
    json_auto_t *login = NULL;
    AUTO_SETTINGS struct settings settings = {0};
    enum hf_status status = local_name_attachment(path, &attachment, error);
    if (status == HF_OK)
        status = client_status(attachment.login_id, ANSWER_LIMIT, &login, error);
    if (status == HF_OK)
        status = gather_settings(login, flags, &settings, error);
    if (status != HF_OK)
        return status;

    /* A saved name is best, as it has the secrets. */
    const bool answers = *text_at(login, "initiator_name");
    const bool is_saved =
        answers ? resolves_to(destination, text_at(login, "saved_name"), &attachment, flags)
                : resolves_by_any_name(destination, &attachment, flags);
    if (is_saved || resolves_to(destination, text_at(login, "url"), &attachment, &settings))
        return HF_OK;
    return error_set(
        error, HF_ERR_NOT_FOUND,
        "cannot tell how the login of %s was made; give the LUN's URL and any --initiator-name",
        path);
}
