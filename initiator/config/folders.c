/* Finds and checks the configuration, state and runtime folders. */
#include "config/folders.h"

#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct place {
    const char *variable;
    const char *for_root;
    const char *xdg_variable;
    const char *under_home;
    mode_t forbidden;
} places[] = {
    /* Administrators may share the configuration through a group. */
    [FOLDER_CONFIG] = {"HOLDFAST_CONFIG_DIR", "/etc/holdfast", "XDG_CONFIG_HOME",
                       ".config/holdfast", S_IWOTH},
    [FOLDER_STATE] = {"HOLDFAST_STATE_DIR", "/var/lib/holdfast", "XDG_STATE_HOME",
                      ".local/state/holdfast", S_IWGRP | S_IWOTH},
    [FOLDER_RUNTIME] = {"HOLDFAST_RUNTIME_DIR", "/run/holdfast", "XDG_RUNTIME_DIR",
                        ".local/state/holdfast/run", S_IWGRP | S_IWOTH},
};

static enum hf_status join(char path[PATH_MAX], const char *folder, const char *name,
                           struct hf_error *error)
{
    if (snprintf(path, PATH_MAX, "%s%s%s", folder, *name ? "/" : "", name) >= PATH_MAX)
        return error_set(error, HF_ERR_USAGE, "the path %.100s... is too long", folder);
    return HF_OK;
}

enum hf_status path_absolute(const char *path, char absolute[PATH_MAX], struct hf_error *error)
{
    char here[PATH_MAX];
    if (*path == '/')
        return join(absolute, path, "", error);
    if (!getcwd(here, sizeof(here)))
        return error_from_errno(error, errno, "cannot tell where %s is", path);
    return join(absolute, strcmp(here, "/") == 0 ? "" : here, path, error);
}

static const char *home_folder(void)
{
    const char *home = getenv("HOME");
    if (home && *home == '/')
        return home;
    const struct passwd *user = getpwuid(geteuid());
    return user ? user->pw_dir : NULL;
}

/* cron and su set no XDG_RUNTIME_DIR, but must find the locks that the user's terminal does. */
static bool find_user_runtime(char path[PATH_MAX])
{
    struct stat info;
    snprintf(path, PATH_MAX, "/run/user/%u", geteuid());
    return stat(path, &info) == 0 && info.st_uid == geteuid();
}

static enum hf_status locate(enum folder folder, char path[PATH_MAX], struct hf_error *error)
{
    const struct place *place = &places[folder];
    const char *chosen = getenv(place->variable);
    if (chosen && *chosen)
        return path_absolute(chosen, path, error);
    if (geteuid() == 0)
        return join(path, place->for_root, "", error);

    const char *xdg = getenv(place->xdg_variable);
    if (xdg && *xdg == '/')
        return join(path, xdg, "holdfast", error);
    char runtime[PATH_MAX];
    if (folder == FOLDER_RUNTIME && find_user_runtime(runtime))
        return join(path, runtime, "holdfast", error);

    const char *home = home_folder();
    if (!home)
        return error_set(error, HF_ERR_USAGE, "this user has no home folder; set %s",
                         place->variable);
    return join(path, home, place->under_home, error);
}

/* Whoever can plant a file here chooses our ISID, our target, or whom we take for a login. */
static enum hf_status check_trust(enum folder folder, const char *path, struct hf_error *error)
{
    const struct place *place = &places[folder];
    struct stat info;
    if (stat(path, &info) < 0)
        return errno == ENOENT ? HF_OK : error_from_errno(error, errno, "cannot use %s", path);
    if (!S_ISDIR(info.st_mode))
        return error_set(error, HF_ERR_USAGE, "%s is not a folder; set %s to one", path,
                         place->variable);
    if (info.st_uid != geteuid() && !(folder == FOLDER_CONFIG && info.st_uid == 0))
        return error_set(error, HF_ERR_PERMISSION,
                         "%s belongs to another user (uid %u); run as that user, or set %s to a "
                         "folder of your own",
                         path, info.st_uid, place->variable);
    if (info.st_mode & place->forbidden)
        return error_set(error, HF_ERR_PERMISSION,
                         "other users may write to %s; set %s to a private folder, or take their "
                         "right away with chmod go-w",
                         path, place->variable);
    return HF_OK;
}

enum hf_status folder_prepare(enum folder folder, struct hf_error *error)
{
    char path[PATH_MAX] = "";
    const enum hf_status status = locate(folder, path, error);
    if (status != HF_OK)
        return status;
    for (char *end = path; *end;) {
        end = strchrnul(end + 1, '/');
        const char after = *end;
        *end = '\0';
        if (mkdir(path, S_IRWXU) < 0 && errno != EEXIST)
            return error_from_errno(error, errno, "cannot create the folder %s", path);
        *end = after;
    }
    return check_trust(folder, path, error);
}

enum hf_status folder_file(enum folder folder, char path[PATH_MAX], struct hf_error *error,
                           const char *name_format, ...)
{
    char name[PATH_MAX];
    va_list arguments;
    va_start(arguments, name_format);
    vsnprintf(name, sizeof(name), name_format, arguments);
    va_end(arguments);

    char base[PATH_MAX];
    enum hf_status status = locate(folder, base, error);
    if (status == HF_OK)
        status = check_trust(folder, base, error);
    return status == HF_OK ? join(path, base, name, error) : status;
}

enum hf_status folders_leave_working_directory(struct hf_error *error)
{
    for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
        char path[PATH_MAX];
        const char *chosen = getenv(places[i].variable);
        if (!chosen || !*chosen || *chosen == '/')
            continue;
        const enum hf_status status = path_absolute(chosen, path, error);
        if (status != HF_OK)
            return status;
        if (setenv(places[i].variable, path, 1) < 0)
            return error_no_memory(error);
    }
    return chdir("/") < 0 ? error_from_errno(error, errno, "cannot move to /") : HF_OK;
}
