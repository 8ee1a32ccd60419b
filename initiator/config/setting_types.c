/* The table of every setting, and the check of a value against it. */
#include <string.h>

#include <holdfast/options.h>

#include "base/duration.h"
#include "config/secret.h"
#include "config/settings.h"

enum {
    SECRET_FILE = SETTING_IS_PATH | SETTING_DISCOVERY | SETTING_NOT_FOR_LIBRARY,
    SERVICE = SETTING_SERVICE | SETTING_NOT_FOR_LIBRARY,
    EVERYWHERE = SETTING_DISCOVERY | SETTING_NAMES_LOGIN,
};

#define MIN_BUFFER_LIMIT (2 * (uint64_t)MIB)
#define DEFAULT_TIMEOUT  (15 * SECOND)

static const struct setting_type setting_types[] = {
    {"url", "URL", NULL, SETTING_IS_SECRET | SETTING_IS_URL},
    {"secret", "SECRET", NULL, SETTING_IS_SECRET},
    {"target-secret", "SECRET", NULL, SETTING_IS_SECRET},
    {"discovery-secret", "SECRET", NULL, SETTING_IS_SECRET},
    {"discovery-target-secret", "SECRET", NULL, SETTING_IS_SECRET},

    {"initiator-name", "NAME", "this host's iSCSI name", EVERYWHERE},
    {"user", "NAME", "CHAP name of this host", SETTING_DISCOVERY},
    {"secret-file", "FILE", "file with this host's CHAP secret", SECRET_FILE},
    {"target-user", "NAME", "CHAP name of the target, for mutual CHAP", SETTING_DISCOVERY},
    {"target-secret-file", "FILE", "file with the target's CHAP secret", SECRET_FILE},
    {"discovery-user", "NAME", "CHAP name of this host for discovery", SETTING_DISCOVERY},
    {"discovery-secret-file", "FILE", "file with its secret", SECRET_FILE},
    {"discovery-target-user", "NAME", "CHAP name of the target for discovery", SETTING_DISCOVERY},
    {"discovery-target-secret-file", "FILE", "file with its secret", SECRET_FILE},
    {"chap-algorithms", "LIST", "allow only these: md5,sha1,sha256,sha3-256", SETTING_DISCOVERY},

    {"portal", "HOST[:PORT]|URL", "a further path to the disks; may be repeated",
     SETTING_REPEATS | SETTING_IS_URL},
    {"multipath", NULL, "also use every portal that discovery reports", 0},
    {"bind", "SOURCE", "source address or interface; may be repeated",
     SETTING_REPEATS | SETTING_DISCOVERY},
    {"sessions", "N", "sessions to each portal (default 1)", 0},
    {"connections", "N", "connections in each session (default 1)", 0},
    {"trust-wwid", NULL, "take paths with one WWID for one disk, unverified", 0},
    {"instance", "NAME", "tells apart servers that share a target name",
     SETTING_NAMES_LOGIN | SETTING_NOT_FOR_LIBRARY},

    {"erl", "0|1|2", "highest error recovery level to offer (default 1)", 0},
    {"header-digest", "crc32c|none|auto", "crc32c insists; auto (default) offers it", 0},
    {"data-digest", "crc32c|none|auto", "likewise for data", 0},
    {"set", "KEY=VALUE", "offer an RFC 7143 key; may be repeated",
     SETTING_REPEATS | SETTING_DISCOVERY},
    {"quirk", "NAME=on|off", "allow for a known flaw, or not; may be repeated", SETTING_REPEATS},
    {"max-transfer", "SIZE", "most bytes in a command (default: the disk's)", 0},
    {"shared", NULL, "other hosts write to the disks too", 0},
    {"lun-reset", NULL, "recover by LUN reset too; other hosts feel it", 0},
    {"read-only", NULL, "refuse every write", 0},

    {"timeout", "SECONDS", "limit for a login or an answer (default 15)", EVERYWHERE},
    {"hold", "SECONDS", "longest outage to hold I/O for (default forever)", 0},
    {"ping-interval", "SECONDS", "silence before a ping (default 5; 0 for none)", 0},
    {"proof-wait", "SECONDS", "longest wait for an old write to end (default 30)", 0},
    {"ping-timeout", "SECONDS", "further silence that ends a connection (default 5)", 0},
    {"command-timeout", "SECONDS", "abort a command stalled this long (default 60)", 0},
    {"recovery-timeout", "SECONDS", "limit for each step of recovery (default 10)", 0},
    {"trace", NULL, "log every PDU, without secrets", SETTING_DISCOVERY},

    {"nbd-socket", "PATH", "where to serve NBD", SERVICE | SETTING_IS_PATH},
    {"buffer-limit", "SIZE", "most memory for NBD requests (default 64M)", SERVICE},
    {"log", "FILE", "log to this file, or to stderr or journal", SERVICE},
};

const struct secret_setting secret_settings[SECRET_SETTING_COUNT] = {
    {"secret", "secret-file"},
    {"target-secret", "target-secret-file"},
    {"discovery-secret", "discovery-secret-file"},
    {"discovery-target-secret", "discovery-target-secret-file"},
};

const struct setting_type *setting_type_at(size_t index)
{
    return index < ARRAY_SIZE(setting_types) ? &setting_types[index] : NULL;
}

const struct setting_type *setting_type_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(setting_types); i++) {
        if (strcmp(setting_types[i].name, name) == 0)
            return &setting_types[i];
    }
    return NULL;
}

bool setting_is_path(const char *name, const char *value)
{
    if (strcmp(name, "log") == 0)
        return strcmp(value, "stderr") != 0 && strcmp(value, "journal") != 0;
    const struct setting_type *type = setting_type_find(name);
    return type && (type->flags & SETTING_IS_PATH);
}

bool setting_holds_secret(const struct setting *setting)
{
    const struct setting_type *type = setting_type_find(setting->name);
    if (!type || !(type->flags & SETTING_IS_URL))
        return type && (type->flags & SETTING_IS_SECRET);
    AUTO_SECRET char *hidden = strdup(setting->value);
    if (hidden)
        secret_hide_in_url(hidden);
    return !hidden || strcmp(hidden, setting->value) != 0;
}

enum hf_status setting_check(const char *name, const char *value, struct hf_error *error)
{
    const struct setting_type *type = setting_type_find(name);
    if (!type)
        return error_set(error, HF_ERR_USAGE, "there is no setting '%s'", name);

    uint64_t size = 0;
    if (strcmp(name, "buffer-limit") == 0 && (!parse_size(value, &size) || size < MIN_BUFFER_LIMIT))
        return error_set(error, HF_ERR_USAGE,
                         "buffer-limit must be a size of at least 2M, such as 64M, not '%s'",
                         value);
    if (type->flags & SETTING_NOT_FOR_LIBRARY)
        return *value ? HF_OK : error_set(error, HF_ERR_USAGE, "%s is empty", name);

    struct hf_options *options = hf_options_new();
    if (!options)
        return error_no_memory(error);
    const enum hf_status status = hf_options_set(options, name, value, error);
    hf_options_free(options);
    return status;
}

uint64_t settings_timeout(const struct settings *settings)
{
    const char *text = settings_get(settings, "timeout");
    uint64_t timeout = 0;
    return text && parse_seconds(text, &timeout) ? timeout : DEFAULT_TIMEOUT;
}
