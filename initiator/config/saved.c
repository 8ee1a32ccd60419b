/* Loads and stores the file of a saved name. */
#include "config/saved.h"

#include <ctype.h>
#include <dirent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "config/folders.h"
#include "config/saved_format.h"
#include "config/typed_file.h"
#include "os/files.h"

static bool is_valid_name(const char *name)
{
    for (const char *next = name; *next; next++) {
        if (!isalnum((unsigned char)*next) && !strchr("._-", *next))
            return false;
    }
    return isalnum((unsigned char)name[0]) && strlen(name) < SAVED_NAME_SIZE;
}

enum hf_status saved_path(const char *name, char path[PATH_MAX], struct hf_error *error)
{
    /* The name is not quoted, as a URL with a secret may have been typed in its place. */
    if (!is_valid_name(name))
        return error_set(error, HF_ERR_USAGE,
                         "a saved name begins with a letter or digit, and has at most %d letters, "
                         "digits, dots, dashes and underscores",
                         SAVED_NAME_SIZE - 1);
    return folder_file(FOLDER_CONFIG, path, error, "%s.conf", name);
}

static void print_warning(const char *message)
{
    fprintf(stderr, "holdfast: warning: %s\n", message);
}

static bool holds_secret(const struct settings *settings)
{
    for (size_t i = 0; i < settings->count; i++) {
        if (setting_holds_secret(&settings->items[i]))
            return true;
    }
    return false;
}

static void warn_if_exposed(const char *path, const struct settings *settings)
{
    struct stat file;
    if (!holds_secret(settings) || stat(path, &file) != 0 || !(file.st_mode & (S_IRGRP | S_IROTH)))
        return;
    struct hf_error warning;
    error_set(&warning, HF_OK, "%s holds a secret that others can read; chmod 600 it", path);
    print_warning(warning.message);
}

/* A relative path starts at the file, so that it means the same from every working directory. */
static enum hf_status add_loaded(struct settings *settings, const struct setting *loaded,
                                 struct hf_error *error)
{
    if (!setting_is_path(loaded->name, loaded->value) || loaded->value[0] == '/')
        return settings_add(settings, loaded->name, loaded->value, error);
    char path[PATH_MAX];
    enum hf_status status = folder_file(FOLDER_CONFIG, path, error, "%s", loaded->value);
    return status != HF_OK ? status : settings_add(settings, loaded->name, path, error);
}

enum hf_status saved_load(const char *name, struct settings *settings, struct hf_error *error)
{
    if (!is_valid_name(name))
        return error_set(
            error, HF_ERR_NOT_FOUND,
            "no target is saved under that name; a URL has the form iscsi://host/target-name");
    char path[PATH_MAX];
    enum hf_status status = saved_path(name, path, error);
    if (status != HF_OK)
        return status;

    AUTO_TYPED_TEXT char *text = NULL;
    AUTO_SETTINGS struct settings loaded = {0};
    status = typed_file_read(path, &text, error);
    if (status == HF_ERR_NOT_FOUND)
        return error_set(error, status,
                         "no target is saved as \"%s\" (in %s); a URL has the form "
                         "iscsi://host/target-name",
                         name, path);
    if (status == HF_OK)
        status = saved_parse(text, path, &loaded, print_warning, error);
    if (status == HF_OK)
        warn_if_exposed(path, &loaded);
    for (size_t i = 0; status == HF_OK && i < loaded.count; i++)
        status = add_loaded(settings, &loaded.items[i], error);
    return status;
}

enum hf_status saved_store(const char *name, const struct settings *settings,
                           struct hf_error *error)
{
    char path[PATH_MAX];
    AUTO_TYPED_TEXT char *text = NULL;
    enum hf_status status = saved_path(name, path, error);
    if (status == HF_OK)
        status = saved_format(settings, &text, error);
    if (status == HF_OK)
        status = folder_prepare(FOLDER_CONFIG, error);
    if (status == HF_OK)
        status = file_replace(path, text, strlen(text), S_IRUSR | S_IWUSR, error);
    return status;
}

static enum hf_status add_name(struct saved_names *names, char *file, struct hf_error *error)
{
    char *suffix = strrchr(file, '.');
    if (!suffix || strcmp(suffix, ".conf") != 0)
        return HF_OK;
    *suffix = '\0';
    if (!is_valid_name(file))
        return HF_OK;
    char(*items)[SAVED_NAME_SIZE] = reallocarray(names->items, names->count + 1, sizeof(*items));
    if (!items)
        return error_no_memory(error);
    snprintf(items[names->count++], SAVED_NAME_SIZE, "%s", file);
    names->items = items;
    return HF_OK;
}

static int compare_names(const void *one, const void *other)
{
    return strcmp(one, other);
}

enum hf_status saved_names_list(struct saved_names *names, struct hf_error *error)
{
    char path[PATH_MAX];
    enum hf_status status = folder_file(FOLDER_CONFIG, path, error, "%s", "");
    if (status != HF_OK)
        return status;
    DIR *folder = opendir(path);
    if (!folder)
        return errno == ENOENT ? HF_OK : error_from_errno(error, errno, "cannot read %s", path);
    for (struct dirent *entry; status == HF_OK && (entry = readdir(folder));)
        status = add_name(names, entry->d_name, error);
    closedir(folder);
    if (names->count > 0)
        qsort(names->items, names->count, sizeof(*names->items), compare_names);
    return status;
}

void saved_names_clear(struct saved_names *names)
{
    free(names->items);
    *names = (struct saved_names){0};
}
