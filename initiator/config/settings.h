/*
 * Login settings: the name=value list that flags, URLs and saved files all feed. The names are
 * those of hf_options_set(), and these: a file for each secret, instance, nbd-socket, buffer-limit,
 * log. A switch has the value "yes" or "no".
 */
#pragma once

#include "base/error.h"
#include "base/size.h"

enum {
    MAX_SETTINGS = 256
};

struct setting {
    char *name, *value;
};

/* Starts as {0}. Keeps the order in which settings were added. */
struct settings {
    struct setting *items;
    size_t count;
};

#define AUTO_SETTINGS CLEANUP(settings_clear)

/* Copies both. Replaces an earlier value, unless the name is one that may be repeated. */
enum hf_status settings_add(struct settings *settings, const char *name, const char *value,
                            struct hf_error *error);
/* Keeps any earlier value. */
enum hf_status settings_append(struct settings *settings, const char *name, const char *value,
                               struct hf_error *error);
/* The last value, or NULL. */
const char *settings_get(const struct settings *settings, const char *name);
void settings_remove(struct settings *settings, const char *name);
void settings_remove_at(struct settings *settings, size_t index);
/* Adds all of `from`, which therefore wins. */
enum hf_status settings_merge(struct settings *settings, const struct settings *from,
                              struct hf_error *error);
/* Wipes and frees the values. */
void settings_clear(struct settings *settings);

/* Every setting there is: the one list behind the shared flags, their help and the saved files. */
struct setting_type {
    const char *name;
    const char *value; /* the value's name in help; NULL for a switch */
    const char *help;  /* NULL when there is no such flag: the url and the secrets */
    uint32_t flags;
};

enum setting_flags {
    SETTING_REPEATS = 1 << 0,
    SETTING_IS_PATH = 1 << 1,     /* always; see setting_is_path() */
    SETTING_IS_SECRET = 1 << 2,   /* the value is, or may contain, a secret */
    SETTING_SERVICE = 1 << 3,     /* matters only to a login that stays */
    SETTING_DISCOVERY = 1 << 4,   /* matters to discovery too */
    SETTING_NAMES_LOGIN = 1 << 5, /* matters to a command that only talks to a login */
    SETTING_NOT_FOR_LIBRARY = 1 << 6,
    SETTING_IS_URL = 1 << 7, /* or may be one */
};

/* Each secret, and the setting that names a file with it instead. */
struct secret_setting {
    const char *name, *file;
};

enum {
    SECRET_SETTING_COUNT = 4
};

extern const struct secret_setting secret_settings[SECRET_SETTING_COUNT];

/* Both return NULL when there is none. */
const struct setting_type *setting_type_at(size_t index);
const struct setting_type *setting_type_find(const char *name);
/* Whether the value names a file. That of "log" does only at times. */
bool setting_is_path(const char *name, const char *value);
/* Whether the value is a secret, or a URL with one in it. */
bool setting_holds_secret(const struct setting *setting);
/* Whether a login would accept this one value. Opens no file. */
enum hf_status setting_check(const char *name, const char *value, struct hf_error *error);

/* The "timeout" setting, or the library's default for it. */
uint64_t settings_timeout(const struct settings *settings);
