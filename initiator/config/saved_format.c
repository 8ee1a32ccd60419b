/* Parses and writes the text of a saved target. */
#include "config/saved_format.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "config/ini.h"
#include "config/typed_file.h"

#define FORMAT_VERSION "1"
#define HEADING                                                                                    \
    "# A target saved by holdfast(8). See holdfast.conf(5).\n"                                     \
    "[target]\n"                                                                                   \
    "version = " FORMAT_VERSION "\n"

enum {
    MAX_VALUE_LENGTH = 4095,
    MAX_LINES = 1000,
};

struct parser {
    const char *path;
    struct settings *settings;
    saved_warning_fn *warn;
    struct ini_line line;
    bool has_section;
};

/* A pasted secret with a '=' in it reads as a key, so only what looks like one is shown. */
static void warn_of(const struct parser *parser, const char *problem)
{
    const char *key = parser->line.name;
    const bool is_word = !key[strspn(key, "abcdefghijklmnopqrstuvwxyz-")];
    struct hf_error warning;
    error_set(&warning, HF_OK, "%s, line %zu: \"%.40s\" %s", parser->path, parser->line.number,
              is_word ? key : "...", problem);
    if (parser->warn)
        parser->warn(warning.message);
}

static void to_lower_case(char *text)
{
    for (; *text; text++)
        *text = (char)tolower((unsigned char)*text);
}

/* "Header_Digest", "header digest" and "--header-digest" are all "header-digest". */
static char *normalise_key(char *key)
{
    to_lower_case(key);
    for (char *mark = strpbrk(key, "_ "); mark; mark = strpbrk(mark, "_ "))
        *mark = '-';
    return key + strspn(key, "-");
}

static enum hf_status check_text(const char *key, const char *value, struct hf_error *error)
{
    char escaped[MAX_VALUE_LENGTH + 1];
    if (strlen(value) > MAX_VALUE_LENGTH)
        return error_set(error, HF_ERR_USAGE, "the value of %s is longer than %d bytes", key,
                         MAX_VALUE_LENGTH);
    bool is_plain = strcmp(escape_text(escaped, sizeof(escaped), value, strlen(value)), value) == 0;
    explicit_bzero(escaped, sizeof(escaped));
    if (!is_plain)
        return error_set(error, HF_ERR_USAGE,
                         "the value of %s has a control character, or is not UTF-8", key);
    return HF_OK;
}

static enum hf_status take_setting(struct parser *parser, const struct setting_type *type,
                                   struct hf_error *error)
{
    bool is_secret = (type->flags & SETTING_IS_SECRET) && !(type->flags & SETTING_IS_URL);
    const bool had_comment = ini_cut_comment(parser->line.value);
    const char *value = typed_trim(parser->line.value);
    const bool was_quoted = value > parser->line.value && strchr("\"'", value[-1]);
    if (is_secret && had_comment && !was_quoted)
        return error_set(
            error, HF_ERR_USAGE,
            "cannot tell where the secret ends and a comment begins; put it in quotes");
    if (*value == '\0')
        return error_set(error, HF_ERR_USAGE, "%s has no value", type->name);

    enum hf_status status = check_text(type->name, value, error);
    if (status == HF_OK)
        status = setting_check(type->name, value, error);
    if (status != HF_OK)
        return status;
    if (settings_get(parser->settings, type->name) && !(type->flags & SETTING_REPEATS))
        warn_of(parser, "was set before; this later value is used");
    return settings_add(parser->settings, type->name, value, error);
}

static enum hf_status take_version(char *value, struct hf_error *error)
{
    ini_cut_comment(value);
    value = typed_trim(value);
    if (strcmp(value, FORMAT_VERSION) == 0)
        return HF_OK;
    return error_set(error, HF_ERR_UNSUPPORTED,
                     "the format version is \"%.20s\", and this Holdfast reads " FORMAT_VERSION,
                     value);
}

/* A line that cannot be understood is never quoted: it may be a pasted secret. */
static enum hf_status take_line(struct parser *parser, struct hf_error *error)
{
    if (parser->line.number > MAX_LINES)
        return error_set(error, HF_ERR_USAGE, "a saved target has at most %d lines", MAX_LINES);
    if (parser->line.kind == INI_MALFORMED)
        return error_set(error, HF_ERR_USAGE, "expected \"key = value\", [target] or a # comment");
    if (parser->line.kind == INI_SECTION) {
        if (parser->has_section)
            return error_set(error, HF_ERR_USAGE, "a second section; a file holds one target");
        parser->has_section = true;
        return HF_OK;
    }

    const char *key = normalise_key(parser->line.name);
    if (strcmp(key, "version") == 0)
        return take_version(parser->line.value, error);
    const struct setting_type *type = setting_type_find(key);
    if (type)
        return take_setting(parser, type, error);
    warn_of(parser, "is not a known key, and is ignored; see holdfast.conf(5)");
    return HF_OK;
}

enum hf_status saved_parse(char *text, const char *path, struct settings *settings,
                           saved_warning_fn *warn, struct hf_error *error)
{
    struct parser parser = {.path = path, .settings = settings, .warn = warn};
    while (ini_next(&text, &parser.line)) {
        struct hf_error cause;
        enum hf_status status = take_line(&parser, &cause);
        if (status != HF_OK)
            return error_set(error, status, "%s, line %zu: %s", path, parser.line.number,
                             cause.message);
    }
    if (!settings_get(settings, "url"))
        return error_set(error, HF_ERR_USAGE, "%s has no line \"url = iscsi://...\"", path);
    return HF_OK;
}

static bool needs_quotes(const char *value)
{
    for (; *value; value++) {
        if (!isalnum((unsigned char)*value) && !strchr("-_.,:/=[]@%+", *value))
            return true;
    }
    return false;
}

/* NULL when either kind of quote would seem to end the value early. */
static const char *quote_for(const char *value)
{
    if (!needs_quotes(value))
        return "";
    if (!ini_comment_after_quote(value, '"'))
        return "\"";
    return ini_comment_after_quote(value, '\'') ? NULL : "'";
}

enum hf_status saved_format(const struct settings *settings, char **text, struct hf_error *error)
{
    *text = NULL;
    size_t size = sizeof(HEADING);
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *setting = &settings->items[i];
        enum hf_status status = check_text(setting->name, setting->value, error);
        if (status != HF_OK)
            return status;
        if (!quote_for(setting->value))
            return error_set(error, HF_ERR_USAGE,
                             "the value of %s cannot be saved: it has both kinds of quote before "
                             "what looks like a comment",
                             setting->name);
        size += strlen(setting->name) + strlen(setting->value) + strlen(" = \"\"\n");
    }
    *text = malloc(size);
    if (!*text)
        return error_no_memory(error);

    size_t length = (size_t)snprintf(*text, size, HEADING);
    for (size_t i = 0; i < settings->count; i++) {
        const struct setting *setting = &settings->items[i];
        const char *quote = quote_for(setting->value);
        length += (size_t)snprintf(*text + length, size - length, "%s = %s%s%s\n", setting->name,
                                   quote, setting->value, quote);
    }
    return HF_OK;
}
