/* Turns one of open-iscsi's records into settings. */
#include "config/iscsi_record.h"

#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include <holdfast/options.h>

#include "config/ini.h"
#include "config/typed_file.h"

#define SESSION    "node.session."
#define CONNECTION "node.conn[0]."
#define AUTH       SESSION "auth."
#define DISCOVERY  "discovery.sendtargets.auth."

/*
 * A record spells out every default. Those are nobody's choice, and give way to Holdfast's own:
 * carrying ERL = 0 over would turn error recovery off.
 */
struct rule {
    const char *key;
    const char *usual;   /* open-iscsi's default; NULL when any value needs no action */
    const char *setting; /* or "set" for an operational key, named by the end of `key` */
    const char *advice;  /* when there is no setting */
};

#define NO_SUCH  "Holdfast has no such setting"
#define OWN_PACE "Holdfast adapts its queue to the target"
#define RECOVERY "see command-timeout and recovery-timeout"
#define AT_BOOT  "use --enable, or enable holdfast-attach@NAME.service"

static const struct rule rules[] = {
    {AUTH "username", "", "user", NULL},
    {AUTH "password", "", "secret", NULL},
    {AUTH "username_in", "", "target-user", NULL},
    {AUTH "password_in", "", "target-secret", NULL},
    {DISCOVERY "username", "", "discovery-user", NULL},
    {DISCOVERY "password", "", "discovery-secret", NULL},
    {DISCOVERY "username_in", "", "discovery-target-user", NULL},
    {DISCOVERY "password_in", "", "discovery-target-secret", NULL},
    {AUTH "chap_algs", "MD5", "chap-algorithms", NULL},
    {"iface.net_ifacename", "default", "bind", NULL},
    {"iface.ipaddress", "default", "bind", NULL},
    {CONNECTION "timeo.login_timeout", "15", "timeout", NULL},
    {CONNECTION "timeo.noop_out_interval", "5", "ping-interval", NULL},
    {CONNECTION "timeo.noop_out_timeout", "5", "ping-timeout", NULL},
    {CONNECTION "iscsi.HeaderDigest", "None", "header-digest", NULL},
    {CONNECTION "iscsi.DataDigest", "None", "data-digest", NULL},
    {CONNECTION "iscsi.MaxRecvDataSegmentLength", "262144", "set", NULL},
    {SESSION "nr_sessions", "1", "sessions", NULL},
    {SESSION "iscsi.ERL", "0", "erl", NULL},
    {SESSION "iscsi.MaxConnections", "1", "connections", NULL},
    {SESSION "iscsi.InitialR2T", "No", "set", NULL},
    {SESSION "iscsi.ImmediateData", "Yes", "set", NULL},
    {SESSION "iscsi.FirstBurstLength", "262144", "set", NULL},
    {SESSION "iscsi.MaxBurstLength", "16776192", "set", NULL},
    {SESSION "iscsi.DefaultTime2Retain", "0", "set", NULL},
    {SESSION "iscsi.DefaultTime2Wait", "2", "set", NULL},
    {SESSION "iscsi.MaxOutstandingR2T", "1", "set", NULL},

    {"node.startup", "manual", NULL, AT_BOOT},
    {CONNECTION "startup", "manual", NULL, AT_BOOT},
    {"node.leading_login", "No", NULL, "Holdfast logs in through every portal"},
    {"iface.hwaddress", "default", NULL, "set bind to the interface's name"},
    /* It is usually lowered so that dm-multipath fails over, not so that applications fail. */
    {SESSION "timeo.replacement_timeout", "120", NULL, "I/O waits for ever unless hold is set"},
    {SESSION "cmds_max", "128", NULL, OWN_PACE},
    {SESSION "queue_depth", "32", NULL, OWN_PACE},
    {SESSION "err_timeo.abort_timeout", "15", NULL, RECOVERY},
    {SESSION "err_timeo.lu_reset_timeout", "30", NULL, RECOVERY},
    {SESSION "err_timeo.tgt_reset_timeout", "30", NULL, RECOVERY},
    {SESSION "err_timeo.host_reset_timeout", "60", NULL, RECOVERY},
    {SESSION "initial_login_retry_max", "8", NULL, "a first login is tried until timeout"},
    {SESSION "xmit_thread_priority", "-20", NULL, "set Nice= in the systemd unit"},
    {SESSION "iscsi.FastAbort", "Yes", NULL, NO_SUCH},
    {SESSION "scan", "auto", NULL, "Holdfast always lists the LUNs"},
    {CONNECTION "tcp.window_size", "524288", NULL, "the kernel sizes the TCP window"},
    {CONNECTION "timeo.logout_timeout", "15", NULL, "timeout bounds the logout too"},
    {CONNECTION "timeo.auth_timeout", "45", NULL, "timeout bounds the whole login"},
    {CONNECTION "iscsi.IFMarker", "No", NULL, "RFC 7143 has no markers"},
    {CONNECTION "iscsi.OFMarker", "No", NULL, "RFC 7143 has no markers"},

    {.key = "node.name"},
    {.key = "node.tpgt"},
    {.key = "node.discovery_address"},
    {.key = "node.discovery_port"},
    {.key = "node.discovery_type"},
    {.key = "iface.iscsi_ifacename"},
    {.key = "iface.transport_name"},
    {.key = "iface.initiatorname"},
    {.key = AUTH "authmethod"}, /* open-iscsi itself goes by whether there is a password */
    {.key = AUTH "password_length"},
    {.key = AUTH "password_in_length"},
    {.key = CONNECTION "address"},
    {.key = CONNECTION "port"},
};

enum hf_status loss_add(json_t *losses, struct hf_error *error, const char *format, ...)
{
    struct hf_error sentence;
    va_list arguments;
    va_start(arguments, format);
    error_setv(&sentence, HF_OK, format, arguments);
    va_end(arguments);

    for (size_t i = 0; i < json_array_size(losses); i++) {
        if (strcmp(json_string_value(json_array_get(losses, i)), sentence.message) == 0)
            return HF_OK;
    }
    return json_array_append_new(losses, json_string(sentence.message)) == 0
               ? HF_OK
               : error_no_memory(error);
}

static const struct rule *find_rule(const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        if (strcasecmp(rules[i].key, key) == 0)
            return &rules[i];
    }
    return NULL;
}

/* open-iscsi keeps a record in a folder that has its target's name. */
static bool is_folder_in(const char *path, const char *name)
{
    char folder[PATH_MAX];
    snprintf(folder, sizeof(folder), "/%s/", name);
    return strstr(path, folder) != NULL;
}

/* In a CHAP name or secret, quotes and '#' stay: to open-iscsi they are part of it. */
static char *value_of(const struct ini_line *line, const char *path)
{
    char *as_written = line->value + (line->value[0] == ' ');
    if (strcmp(line->name, "node.name") == 0 && is_folder_in(path, as_written))
        return as_written;
    if (!strcasestr(line->name, "username") && !strcasestr(line->name, "password")) {
        ini_cut_comment(line->value);
        return typed_trim(line->value);
    }
    char *value = line->value + strspn(line->value, " \t");
    for (size_t end = strlen(value); end > 0 && isspace((unsigned char)value[end - 1]); end--)
        value[end - 1] = '\0';
    return value;
}

enum hf_status iscsi_record_read(const char *path, struct settings *record, struct hf_error *error)
{
    AUTO_TYPED_TEXT char *text = NULL;
    enum hf_status status = typed_file_read(path, &text, error);
    struct ini_line line = {0};
    for (char *cursor = text; status == HF_OK && ini_next(&cursor, &line);) {
        if (line.kind != INI_PAIR)
            return error_set(error, HF_ERR_USAGE, "%s, line %zu: expected \"key = value\"", path,
                             line.number);
        const char *value = value_of(&line, path);
        const struct rule *rule = find_rule(line.name);
        if (*value && strcmp(value, "<empty>") != 0)
            status = settings_add(record, rule ? rule->key : line.name, value, error);
    }
    return status;
}

enum hf_status iscsi_record_complete(struct settings *record, const struct settings *defaults,
                                     struct hf_error *error)
{
    /* A record leaves empty credentials out, and must not gain those meant for other targets. */
    const char *method = settings_get(record, AUTH "authmethod");
    bool has_credentials =
        settings_get(record, AUTH "password") || (method && strcasecmp(method, "CHAP") != 0);
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < defaults->count; i++) {
        const struct setting *item = &defaults->items[i];
        bool is_credential = strncmp(item->name, AUTH, strlen(AUTH)) == 0;
        if (strncmp(item->name, "node.", strlen("node.")) == 0 &&
            !settings_get(record, item->name) && !(is_credential && has_credentials))
            status = settings_add(record, item->name, item->value, error);
    }
    /* open-iscsi ignores a name that has no password; Holdfast would refuse to log in. */
    if (!settings_get(record, AUTH "password"))
        settings_remove(record, AUTH "username");
    return status;
}

enum hf_status iscsi_record_add_discovery(struct settings *record, const struct settings *from,
                                          struct hf_error *error)
{
    static const char *const accounts[][2] = {
        {DISCOVERY "username", DISCOVERY "password"},
        {DISCOVERY "username_in", DISCOVERY "password_in"},
    };
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < ARRAY_SIZE(accounts); i++) {
        const char *user = settings_get(from, accounts[i][0]);
        const char *secret = settings_get(from, accounts[i][1]);
        if (!user || !secret)
            break;
        status = settings_add(record, accounts[i][0], user, error);
        if (status == HF_OK)
            status = settings_add(record, accounts[i][1], secret, error);
    }
    return status;
}

static enum hf_status lose(const struct setting *item, const char *why, json_t *losses,
                           struct hf_error *error)
{
    if (strcasestr(item->name, "password") || !strchr(item->name, '.'))
        return loss_add(losses, error, "%s: %s", item->name, why);
    return loss_add(losses, error, "%s = %s: %s", item->name, item->value, why);
}

static enum hf_status carry(const struct rule *rule, const struct setting *item,
                            struct settings *settings, json_t *losses, struct hf_error *error)
{
    char assignment[128];
    const char *value = item->value;
    if (strcmp(rule->setting, "set") == 0) {
        snprintf(assignment, sizeof(assignment), "%s=%s", strrchr(rule->key, '.') + 1, value);
        value = assignment;
    } else if (strstr(rule->setting, "digest") && strchr(value, ',')) {
        value = "auto";
    } else if (strcmp(rule->setting, "sessions") == 0 &&
               strtol(value, NULL, 10) > MAX_LOGIN_PATHS) {
        snprintf(assignment, sizeof(assignment), "%d", MAX_LOGIN_PATHS);
        value = assignment;
        if (lose(item, "more than a login's limit of paths; the limit is used", losses, error))
            return HF_ERR_SYSTEM;
    }

    struct hf_error why;
    if (setting_check(rule->setting, value, &why) != HF_OK)
        return lose(item, why.message, losses, error);
    bool repeats = setting_type_find(rule->setting)->flags & SETTING_REPEATS;
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *earlier = &settings->items[i];
        if (strcmp(earlier->name, rule->setting) != 0)
            continue;
        if (strcmp(earlier->value, value) == 0)
            return HF_OK;
        if (!repeats)
            return lose(item, "it differs between portals; the first is used", losses, error);
    }
    return settings_add(settings, rule->setting, value, error);
}

static enum hf_status convert_key(const struct setting *item, struct settings *settings,
                                  json_t *losses, struct hf_error *error)
{
    const struct rule *rule = find_rule(item->name);
    /* The many keys for offload cards are all 0 until they are set. */
    if (!rule)
        return strcmp(item->value, "0") == 0 ? HF_OK : lose(item, NO_SUCH, losses, error);
    if (!rule->usual || strcasecmp(item->value, rule->usual) == 0)
        return HF_OK;
    /* Linux reads that as its default, or has no pings to time. */
    if (strcmp(rule->key, CONNECTION "timeo.noop_out_timeout") == 0 &&
        strcmp(item->value, "0") == 0)
        return HF_OK;
    return rule->setting ? carry(rule, item, settings, losses, error)
                         : lose(item, rule->advice, losses, error);
}

/* With every byte of the name escaped, for the library to spell as `discover` does. */
static enum hf_status parse_address(const struct settings *record, struct hf_options *parsed,
                                    struct hf_error *error)
{
    const char *name = settings_get(record, "node.name");
    const char *address = settings_get(record, CONNECTION "address");
    const char *port = settings_get(record, CONNECTION "port") ?: "3260";
    if (!name || !address)
        return error_set(error, HF_ERR_USAGE, "it names no target and address");
    if (strpbrk(address, "/@?") || strpbrk(port, "/@?"))
        return error_set(error, HF_ERR_USAGE, "its address is not that of a host");

    char url[2048];
    const bool is_bare_ipv6 = strchr(address, ':') && address[0] != '[';
    size_t used = (size_t)snprintf(url, sizeof(url), "iscsi://%s%.300s%s:%.20s/",
                                   is_bare_ipv6 ? "[" : "", address, is_bare_ipv6 ? "]" : "", port);
    for (; *name && used + sizeof("%FF") <= sizeof(url); name++)
        used += (size_t)snprintf(url + used, sizeof("%FF"), "%%%02X", (unsigned char)*name);
    return hf_options_set(parsed, "url", url, error);
}

enum hf_status iscsi_record_address(const struct settings *record, struct iscsi_address *address,
                                    struct hf_error *error)
{
    const char *transport = settings_get(record, "iface.transport_name");
    if (transport && strcasecmp(transport, "tcp") != 0)
        return error_set(error, HF_ERR_UNSUPPORTED, "it uses %s, and Holdfast only TCP", transport);
    struct hf_options *parsed = hf_options_new();
    if (!parsed)
        return error_no_memory(error);
    const enum hf_status status = parse_address(record, parsed, error);
    if (status == HF_OK) {
        snprintf(address->target, sizeof(address->target), "%s", hf_options_get(parsed, "target"));
        snprintf(address->portal, sizeof(address->portal), "%s", hf_options_get(parsed, "portal"));
        snprintf(address->url, sizeof(address->url), "%s", hf_options_get(parsed, "url"));
    }
    hf_options_free(parsed);
    return status;
}

enum hf_status iscsi_record_convert(const struct settings *record, struct settings *settings,
                                    json_t *losses, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < record->count; i++)
        status = convert_key(&record->items[i], settings, losses, error);
    return status;
}
