/* Resolves a URL or a saved name, with its flags, into the options of a login. */
#include "config/destination.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/initiator_name.h"
#include "config/saved.h"
#include "config/typed_file.h"

/* The URL comes first, so that every other setting overrides what it says. */
static enum hf_status make_options(const struct destination *destination,
                                   struct hf_options **options, struct hf_error *error)
{
    const struct settings *settings = &destination->settings;
    const char *url = settings_get(settings, "url");
    if (!url)
        return error_set(error, HF_ERR_USAGE, "the saved target '%s' has no url",
                         destination->saved_name);
    *options = hf_options_new();
    if (!*options)
        return error_no_memory(error);

    enum hf_status status = hf_options_set(*options, "url", url, error);
    for (size_t i = 0; i < settings->count && status == HF_OK; i++) {
        const struct setting *item = &settings->items[i];
        const struct setting_type *type = setting_type_find(item->name);
        if (!type || (type->flags & SETTING_NOT_FOR_LIBRARY))
            status = setting_check(item->name, item->value, error);
        else if (item->value != url)
            status = hf_options_set(*options, item->name, item->value, error);
    }
    return status;
}

static bool is_decimal(const char *text)
{
    return *text && !text[strspn(text, "0123456789")];
}

static enum hf_status take_lun(struct destination *destination, const char *number,
                               struct hf_error *error)
{
    errno = 0;
    destination->lun = strtoull(number, NULL, 10);
    destination->has_lun = true;
    return errno ? error_set(error, HF_ERR_USAGE, "the LUN number %s is too large", number) : HF_OK;
}

/* NAME or NAME/NUMBER. Whatever else is typed gets the URL parser's advice. */
static bool is_saved_name(const char *text)
{
    const char *end = text + strcspn(text, "/:@%");
    return end != text && (!*end || (*end == '/' && is_decimal(end + 1)));
}

static enum hf_status load_saved(struct destination *destination, const char *text,
                                 struct hf_error *error)
{
    const char *slash = strchrnul(text, '/');
    destination->saved_name = strndup(text, (size_t)(slash - text));
    if (!destination->saved_name)
        return error_no_memory(error);
    const enum hf_status status =
        saved_load(destination->saved_name, &destination->settings, error);
    return status == HF_OK && *slash ? take_lun(destination, slash + 1, error) : status;
}

static enum hf_status gather_settings(struct destination *destination, const char *text,
                                      enum destination_kind kind, const struct settings *flags,
                                      struct hf_error *error)
{
    enum hf_status status = kind != DESTINATION_PORTAL && is_saved_name(text)
                                ? load_saved(destination, text, error)
                                : settings_add(&destination->settings, "url", text, error);
    if (status == HF_OK && flags)
        status = settings_merge(&destination->settings, flags, error);
    return status;
}

static enum hf_status read_url(struct destination *destination, enum destination_kind kind,
                               struct hf_error *error)
{
    destination->portal = hf_options_get(destination->parsed, "portal");
    destination->target_name = hf_options_get(destination->parsed, "target");
    destination->url = hf_options_get(destination->parsed, "url");
    if (kind != DESTINATION_PORTAL && !destination->target_name)
        return error_set(error, HF_ERR_USAGE,
                         "no target is named: the form is iscsi://%s/TARGET-NAME, and "
                         "'holdfast discover %s' lists the names",
                         destination->portal, destination->portal);

    const char *lun = hf_options_get(destination->parsed, "lun");
    if (lun && !destination->has_lun)
        return take_lun(destination, lun, error);
    if (kind == DESTINATION_LUN && !destination->has_lun) {
        const char *target = destination->saved_name ? destination->saved_name : destination->url;
        return error_set(error, HF_ERR_USAGE,
                         "no LUN is named: add its number, as in %s/1; 'holdfast luns' lists them",
                         target);
    }
    return HF_OK;
}

static enum hf_status name_initiator(struct destination *destination, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    if (!settings_get(&destination->settings, "initiator-name")) {
        char name[INITIATOR_NAME_SIZE];
        status = initiator_name_default(name, error);
        if (status == HF_OK)
            status = hf_options_set(destination->parsed, "initiator-name", name, error);
    }
    destination->initiator_name = hf_options_get(destination->parsed, "initiator-name");
    return status;
}

/* iSCSI names compare without regard to case: RFC 7143 4.2.7.2. */
static enum hf_status derive_id(struct destination *destination, struct hf_error *error)
{
    const char *instance = settings_get(&destination->settings, "instance");
    AUTO_FREE char *names = NULL;
    if (asprintf(&names, "%s\n%s%s%s", destination->initiator_name, destination->target_name,
                 instance ? "\n" : "", instance ?: "") < 0) {
        names = NULL;
        return error_no_memory(error);
    }
    for (char *at = names; *at; at++)
        *at = (char)tolower((unsigned char)*at);

    uint8_t digest[EVP_MAX_MD_SIZE];
    if (EVP_Digest(names, strlen(names), digest, NULL, EVP_sha256(), NULL) != 1)
        return error_set(error, HF_ERR_SYSTEM, "OpenSSL cannot compute SHA-256");
    for (size_t i = 0; i < LOGIN_ID_SIZE / 2; i++)
        snprintf(destination->id + 2 * i, 3, "%02x", digest[i]);
    return HF_OK;
}

enum hf_status destination_resolve(struct destination *destination, const char *text,
                                   enum destination_kind kind, const struct settings *flags,
                                   struct hf_error *error)
{
    enum hf_status status = gather_settings(destination, text, kind, flags, error);
    if (status == HF_OK)
        status = make_options(destination, &destination->parsed, error);
    if (status == HF_OK)
        status = read_url(destination, kind, error);
    if (status == HF_OK)
        status = name_initiator(destination, error);
    if (status == HF_OK && destination->target_name)
        status = derive_id(destination, error);
    destination->timeout = settings_timeout(&destination->settings);
    return status;
}

void destination_clear(struct destination *destination)
{
    settings_clear(&destination->settings);
    hf_options_free(destination->parsed);
    free(destination->saved_name);
    *destination = (struct destination){0};
}

static enum hf_status read_secret(const struct settings *settings,
                                  const struct secret_setting *which, struct hf_options *options,
                                  struct hf_error *error)
{
    const char *path = settings_get(settings, which->file);
    if (!path)
        return HF_OK;
    AUTO_TYPED_TEXT char *secret = NULL;
    struct hf_error why;
    if (typed_file_read_secret(path, &secret, &why) != HF_OK)
        return error_set(error, why.status, "%s: %s", which->file, why.message);
    if (hf_options_set(options, which->name, secret, &why) != HF_OK)
        return error_set(error, why.status, "%s: %s", path, why.message);
    return HF_OK;
}

enum hf_status destination_options(const struct destination *destination,
                                   struct hf_options **options, struct hf_error *error)
{
    const struct settings *settings = &destination->settings;
    struct hf_options *made = NULL;
    enum hf_status status = make_options(destination, &made, error);
    if (status == HF_OK)
        status = hf_options_set(made, "initiator-name", destination->initiator_name, error);
    for (size_t i = 0; i < SECRET_SETTING_COUNT && status == HF_OK; i++)
        status = read_secret(settings, &secret_settings[i], made, error);
    if (status == HF_OK)
        *options = made;
    else
        hf_options_free(made);
    return status;
}

/* Spaces may be meant, so they are kept; but an editor does not show them. */
void destination_explain(const struct destination *destination, struct hf_error *error)
{
    for (size_t i = 0; i < SECRET_SETTING_COUNT && error->status == HF_ERR_AUTH; i++) {
        const char *path = settings_get(&destination->settings, secret_settings[i].file);
        struct stat info;
        AUTO_TYPED_TEXT char *secret = NULL;
        if (!path || stat(path, &info) < 0 || !S_ISREG(info.st_mode) ||
            typed_file_read_secret(path, &secret, NULL) != HF_OK)
            continue;
        if (typed_was_padded(secret))
            error_set(error, HF_ERR_AUTH,
                      "%s; the spaces or quotes around the secret in %s count as part of it",
                      error->message, path);
    }
}
