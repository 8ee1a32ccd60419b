/* holdfast save: stores a target under a name. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "cli/command.h"
#include "config/known_disks.h"
#include "config/saved.h"
#include "config/typed_file.h"
#include "os/progress.h"

/* The file may be a pipe, or lie where a service cannot read it at boot. */
static enum hf_status take_in_secret(struct settings *settings, const char *file_name,
                                     const char *name, struct hf_error *error)
{
    AUTO_TYPED_TEXT char *secret = NULL;
    const char *path = settings_get(settings, file_name);
    enum hf_status status = typed_file_read_secret(path, &secret, error);
    if (status == HF_OK)
        status = setting_check(name, secret, error);
    if (status == HF_OK)
        status = settings_add(settings, name, secret, error);
    if (status == HF_OK && typed_was_padded(secret))
        notice("the spaces or quotes around the secret in %s count as part of it", path);
    settings_remove(settings, file_name);
    return status;
}

/* For "save NEW OLD/2": the URL comes from the file, and the LUN number from the operand. */
static enum hf_status put_lun_in_url(struct destination *destination, struct hf_error *error)
{
    const char *url = settings_get(&destination->settings, "url");
    const char *credentials = strrchr(url, '@');
    const char *host = credentials ? credentials : strstr(url, "://");
    const char *name = host ? strchr(host + (credentials ? 0 : strlen("://")), '/') : NULL;
    if (!name)
        return error_set(error, HF_ERR_USAGE, "cannot add a LUN to the saved URL; type the URL");
    const char *end = name + 1 + strcspn(name + 1, "/?");

    const size_t size = strlen(url) + sizeof("/18446744073709551615");
    AUTO_TYPED_TEXT char *changed = malloc(size);
    if (!changed)
        return error_no_memory(error);
    snprintf(changed, size, "%.*s/%" PRIu64 "%s", (int)(end - url), url, destination->lun,
             strchrnul(end, '?'));
    return settings_add(&destination->settings, "url", changed, error);
}

static void mention_change(const char *name, const struct destination *destination)
{
    if (destination->saved_name && strcmp(destination->saved_name, name) == 0)
        return;
    AUTO_SETTINGS struct settings old = {0};
    struct hf_options *parsed = hf_options_new();
    if (parsed && saved_load(name, &old, NULL) == HF_OK &&
        hf_options_set(parsed, "url", settings_get(&old, "url"), NULL) == HF_OK) {
        const char *url = hf_options_get(parsed, "url");
        const char *lun = hf_options_get(parsed, "lun");
        if (strcasecmp(url, destination->url) != 0 ||
            (lun && destination->has_lun && strtoull(lun, NULL, 10) != destination->lun))
            notice("until now, %s stood for %s%s%s", name, url, lun ? "/" : "", lun ?: "");
    }
    hf_options_free(parsed);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    const char *name = invocation->operands[0];
    char path[PATH_MAX];
    AUTO_DESTINATION struct destination destination = {0};
    struct settings *settings = &destination.settings;
    if (strstr(name, "://"))
        return error_set(error, HF_ERR_USAGE, "the name comes first: holdfast save NAME URL");
    enum hf_status status = saved_path(name, path, error);
    if (status == HF_OK)
        status = operand_destination(invocation, 1, DESTINATION_TARGET, &destination, error);
    for (size_t i = 0; i < SECRET_SETTING_COUNT && status == HF_OK; i++) {
        const struct secret_setting *secret = &secret_settings[i];
        if (settings_get(&invocation->settings, secret->file))
            status = take_in_secret(settings, secret->file, secret->name, error);
    }
    if (status == HF_OK && destination.saved_name && strchr(invocation->operands[1], '/'))
        status = put_lun_in_url(&destination, error);
    if (status != HF_OK)
        return status;
    mention_change(name, &destination);
    status = saved_store(name, settings, error);
    if (status == HF_OK && option_given(invocation, "new-disks"))
        status = saved_wwids_forget(name, error);
    if (status != HF_OK)
        return status;
    char shown[PATH_MAX];
    printf("Saved %s in %s\n", name, escape_text(shown, sizeof(shown), path, strlen(path)));
    return HF_OK;
}

const struct command save_command = {
    .name = "save",
    .operands = "NAME TARGET|LUN",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "keep a target and its options under a name",
    .description = "Writes NAME.conf in the configuration folder, for its owner alone, replacing\n"
                   "any earlier one. The name then stands for the URL and the options, and NAME/N\n"
                   "for another LUN. Secrets are copied in. Does not contact the target. See\n"
                   "holdfast.conf(5).\n",
    .examples = "holdfast save data iscsi://nas/iqn.2026-01.com.example:disks/1 \\\n"
                "    --user web --secret-file secret.txt\n"
                "holdfast save data data --connections 2\n",
    .options =
        (const struct command_option[]){
            {.name = "new-disks", .help = "let the name stand for other disks than before"},
            {0},
        },
    .flags = COMMAND_SERVES,
    .run = run,
};
