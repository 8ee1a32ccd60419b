/* Parses iscsi:// URLs. */
#include "net/url.h"

#include <stdio.h>

#include "base/escape.h"
#include "wire/text.h"

#define SCHEME "iscsi://"

static const struct {
    const char *prefix, *option;
} query_keys[] = {
    {"target_user=", "target-user"},
    {"target_password=", "target-secret"},
    {"header_digest=", "header-digest"},
    {"data_digest=", "data-digest"},
};

static enum hf_status bad_url(struct hf_error *error, const char *fault)
{
    return error_set(error, HF_ERR_USAGE,
                     "bad URL: %s; the form is iscsi://[user[%%secret]@]host[:port]/target-name"
                     "[/lun]",
                     fault);
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

/* Ends `text` at `at`, and returns what followed; NULL when `at` is. */
static char *cut(char *at)
{
    if (!at)
        return NULL;
    *at = '\0';
    return at + 1;
}

static const char *query_option(const char *argument)
{
    for (size_t i = 0; i < ARRAY_SIZE(query_keys); i++)
        if (starts_with(argument, query_keys[i].prefix))
            return query_keys[i].option;
    return NULL;
}

/* Secrets are not escaped and may hold a '?', so only one before a known argument counts. */
static char *find_query(char *text)
{
    char *mark = strchr(text, '?');
    while (mark && !query_option(mark + 1))
        mark = strchr(mark + 1, '?');
    return mark;
}

static void add_argument(struct url *url, const char *option, const char *value)
{
    url->arguments[url->argument_count++] = (struct url_argument){option, value};
}

static void take_credentials(char *user, struct url *url)
{
    char *separator = strchr(user, '%');
    const char *secret = cut(separator ? separator : strchr(user, ':'));
    add_argument(url, "user", user);
    if (secret)
        add_argument(url, "secret", secret);
}

/* This and the next three return what is wrong, or NULL. */
static const char *take_query(char *query, struct url *url)
{
    for (const char *argument; (argument = strsep(&query, "&"));) {
        const char *option = query_option(argument);
        if (!option)
            return "the arguments are target_user, target_password, header_digest and data_digest";
        if (url->argument_count == ARRAY_SIZE(url->arguments))
            return "it has too many arguments";
        add_argument(url, option, strchr(argument, '=') + 1);
    }
    return NULL;
}

static const char *take_name(const char *text, char name[MAX_NAME_LENGTH + 1])
{
    size_t length = 0;
    for (; *text; text++) {
        if (length == MAX_NAME_LENGTH)
            return "the target name is longer than 223 bytes";
        int byte = (unsigned char)*text;
        if (byte == '%') {
            const int high = hex_digit(text[1]);
            const int low = high < 0 ? -1 : hex_digit(text[2]);
            if (low < 0 || high + low == 0)
                return "a '%' in the target name must be followed by a byte in hexadecimal";
            byte = high * 16 + low;
            text += 2;
        }
        name[length++] = (char)byte;
    }
    name[length] = '\0';
    if (length == 0)
        return "the target name is missing";
    return name_is_usable(name) ? NULL : "the target name has unprintable characters";
}

static const char *take_path(char *path, struct url *url)
{
    const size_t length = strlen(path);
    if (length == 0)
        return NULL;
    if (path[length - 1] == '/')
        path[length - 1] = '\0';
    const char *lun = cut(strchr(path, '/'));
    url->has_lun = lun != NULL;
    const char *fault = take_name(path, url->target_name);
    if (!fault && lun && !text_parse_decimal(lun, strlen(lun), &url->lun))
        return "the LUN must be a decimal number";
    return fault;
}

static const char *check_scheme(const char *text)
{
    if (starts_with(text, "iser://"))
        return "iSER is not supported";
    if (starts_with(text, "iqn.") || starts_with(text, "eui.") || starts_with(text, "naa."))
        return "a target name needs a host before it";
    return strchr(text, '/') ? "it does not start with " SCHEME : NULL;
}

enum hf_status url_parse(char *text, struct url *url, struct hf_error *error)
{
    *url = (struct url){0};
    const char *fault = NULL;
    if (starts_with(text, SCHEME))
        text += strlen(SCHEME);
    else if ((fault = check_scheme(text)))
        return bad_url(error, fault);

    char *query = cut(find_query(text));
    char *host = cut(strrchr(text, '@'));
    if (host)
        take_credentials(text, url);
    else
        host = text;
    char *unknown = cut(strchr(host, '?'));
    char *path = cut(strchr(host, '/'));

    struct hf_error why;
    int32_t group = 0; /* iscsiadm prints one, and people paste it */
    if (portal_parse(host, &url->portal, &group, &why) != HF_OK)
        fault = why.message;
    if (!fault && path)
        fault = take_path(path, url);
    if (!fault)
        fault = take_query(unknown ? unknown : query, url);
    return fault ? bad_url(error, fault) : HF_OK;
}

char *url_format(const struct portal *portal, const char *target_name, char text[URL_TEXT_SIZE])
{
    /* Nothing that a shell would act on, since people paste these. */
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:";
    char host[PORTAL_TEXT_SIZE];
    snprintf(text, URL_TEXT_SIZE, SCHEME "%s%s", portal_format(portal, host),
             *target_name ? "/" : "");
    char *end = text + strlen(text);
    for (const char *at = target_name; *at; at++) {
        if (strchr(plain, *at))
            *end++ = *at;
        else
            end += snprintf(end, sizeof("%FF"), "%%%02X", (unsigned char)*at);
    }
    *end = '\0';
    return text;
}

bool name_is_usable(const char *name)
{
    char escaped[MAX_NAME_LENGTH + 1];
    const size_t length = strnlen(name, sizeof(escaped));
    return length > 0 && strcmp(escape_text(escaped, sizeof(escaped), name, length), name) == 0;
}
