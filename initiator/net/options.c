/* The table of login options: sets, checks and reads them by name. */
#include "net/options.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>

#include "base/duration.h"
#include "base/size.h"
#include "session/chap.h"
#include "wire/text.h"

enum {
    MAX_URL_LENGTH = 4096,
};

/* One call of hf_options_set(). */
struct setting {
    struct hf_options *options;
    const struct option_row *row;
    void *field;
    const char *value;
    struct hf_error *error;
};

struct option_row {
    const char *name;
    enum hf_status (*set)(const struct setting *setting);
    size_t offset;   /* of the field, in struct hf_options */
    const char *key; /* the operational key that it stands for */
};

struct hf_options *hf_options_new(void)
{
    struct hf_options *options = calloc(1, sizeof(*options));
    if (!options)
        return NULL;
    session_config_init(&options->session);
    options->hold = NEVER;
    options->proof_wait = 30 * SECOND;
    return options;
}

void hf_options_free(struct hf_options *options)
{
    if (options)
        OPENSSL_cleanse(options, sizeof(*options));
    free(options);
}

static enum hf_status must_be(const struct setting *setting, const char *what)
{
    return error_set(setting->error, HF_ERR_USAGE, "%s must be %s, not \"%s\"", setting->row->name,
                     what, setting->value);
}

static enum hf_status set_flag(const struct setting *setting)
{
    return text_parse_switch(setting->value, setting->field) ? HF_OK
                                                             : must_be(setting, "yes or no");
}

static enum hf_status set_quirk(const struct setting *setting)
{
    return quirk_choose(setting->field, setting->value, setting->error);
}

static enum hf_status set_timeout(const struct setting *setting)
{
    uint64_t time = 0;
    if (!parse_seconds(setting->value, &time) || time < MILLISECOND)
        return must_be(setting, "a number of seconds from 0.001 up to a year");
    *(uint64_t *)setting->field = time;
    return HF_OK;
}

static enum hf_status set_ping_interval(const struct setting *setting)
{
    uint64_t time = 0;
    if (!parse_seconds(setting->value, &time) || (time > 0 && time < MILLISECOND))
        return must_be(setting, "a number of seconds from 0.001 up to a year, or 0 for no pings");
    setting->options->session.ping_interval = time > 0 ? time : NEVER;
    return HF_OK;
}

static enum hf_status set_wait(const struct setting *setting)
{
    uint64_t time = NEVER;
    if (strcasecmp(setting->value, "forever") != 0 && !parse_seconds(setting->value, &time))
        return must_be(setting, "a number of seconds up to a year, or forever");
    *(uint64_t *)setting->field = time;
    return HF_OK;
}

static enum hf_status set_max_transfer(const struct setting *setting)
{
    uint64_t bytes = 0;
    if (!parse_size(setting->value, &bytes) || bytes < 512 || bytes > 16 * (uint64_t)MIB)
        return must_be(setting, "a size from 512 to 16M, such as 256K");
    setting->options->max_transfer = (uint32_t)bytes;
    return HF_OK;
}

static enum hf_status set_assignment(const struct setting *setting)
{
    return params_set(&setting->options->session.offer, setting->value, setting->error);
}

static enum hf_status set_key(const struct setting *setting)
{
    char assignment[128];
    const int length =
        snprintf(assignment, sizeof(assignment), "%s=%s", setting->row->key, setting->value);
    if ((size_t)length >= sizeof(assignment))
        return error_set(setting->error, HF_ERR_USAGE, "%s: the value is too long",
                         setting->row->name);
    const enum hf_status status =
        params_set(&setting->options->session.offer, assignment, setting->error);
    if (status != HF_OK && setting->error)
        error_set(setting->error, status, "%s: %s", setting->row->name, setting->error->message);
    return status;
}

static enum hf_status set_algorithms(const struct setting *setting)
{
    return chap_parse_algorithms(setting->value, setting->field, setting->error);
}

static enum hf_status set_initiator_name(const struct setting *setting)
{
    if (!name_is_usable(setting->value) || strchr(setting->value, ' '))
        return must_be(setting, "a name of up to 223 bytes without spaces, such as "
                                "iqn.2004-10.com.example:host1");
    snprintf(setting->field, MAX_NAME_LENGTH + 1, "%s", setting->value);
    return HF_OK;
}

static enum hf_status check_chap_length(const struct setting *setting)
{
    const size_t length = strlen(setting->value);
    if (length > 0 && length <= MAX_CHAP_LENGTH)
        return HF_OK;
    return error_set(setting->error, HF_ERR_USAGE, "the CHAP %s is %s", setting->row->name,
                     length ? "longer than 255 bytes" : "empty");
}

static enum hf_status set_user(const struct setting *setting)
{
    struct credential *credential = setting->field;
    const enum hf_status status = check_chap_length(setting);
    if (status == HF_OK)
        snprintf(credential->user, sizeof(credential->user), "%s", setting->value);
    return status;
}

static enum hf_status set_secret(const struct setting *setting)
{
    struct credential *credential = setting->field;
    const enum hf_status status = check_chap_length(setting);
    if (status != HF_OK)
        return status;
    OPENSSL_cleanse(credential->secret, sizeof(credential->secret));
    credential->secret_length = strlen(setting->value);
    memcpy(credential->secret, setting->value, credential->secret_length);
    return HF_OK;
}

/* The first place is kept for the URL's portal, which may be set later. */
static enum hf_status append_portal(struct session_config *session, const struct portal *portal,
                                    struct hf_error *error)
{
    const uint32_t count = MAX(session->portal_count, 1);
    for (uint32_t i = 0; i < count; i++)
        if (portal_equal(&session->portals[i], portal))
            return HF_OK;
    if (count == MAX_PORTALS)
        return error_set(error, HF_ERR_USAGE, "there can be at most %d portals", MAX_PORTALS);
    session->portals[count] = *portal;
    session->portal_count = count + 1;
    return HF_OK;
}

static enum hf_status add_portal(const struct setting *setting)
{
    struct portal portal;
    struct hf_error why;
    int32_t group = 0;
    if (portal_parse(setting->value, &portal, &group, &why) != HF_OK)
        return error_set(setting->error, why.status, "bad portal: %s; the form is host[:port]",
                         why.message);
    return append_portal(&setting->options->session, &portal, setting->error);
}

static enum hf_status add_bind(const struct setting *setting)
{
    struct hf_options *options = setting->options;
    if (!name_is_usable(setting->value) || strlen(setting->value) >= BIND_TEXT_SIZE)
        return must_be(setting, "a local address or the name of an interface");
    for (uint32_t i = 0; i < options->bind_count; i++)
        if (strcmp(options->binds[i], setting->value) == 0)
            return HF_OK;
    if (options->bind_count == MAX_BINDS)
        return error_set(setting->error, HF_ERR_USAGE, "bind can be given at most %d times",
                         MAX_BINDS);
    snprintf(options->binds[options->bind_count++], BIND_TEXT_SIZE, "%s", setting->value);
    return HF_OK;
}

static void set_first_portal(struct session_config *session, const struct portal *portal)
{
    const uint32_t count = session->portal_count;
    session->portals[0] = *portal;
    session->portal_count = 1;
    for (uint32_t i = 1; i < count; i++)
        if (!portal_equal(&session->portals[i], portal))
            session->portals[session->portal_count++] = session->portals[i];
}

static enum hf_status apply_url(struct hf_options *options, char *text, struct hf_error *error)
{
    struct url url;
    const enum hf_status status = url_parse(text, &url, error);
    if (status != HF_OK)
        return status;
    for (size_t i = 0; i < url.argument_count; i++)
        if (hf_options_set(options, url.arguments[i].option, url.arguments[i].value, NULL) != HF_OK)
            return error_set(error, HF_ERR_USAGE, "bad URL: its %s is empty, too long or unknown",
                             url.arguments[i].option);

    set_first_portal(&options->session, &url.portal);
    memcpy(options->session.target_name, url.target_name, sizeof(url.target_name));
    url_format(&url.portal, url.target_name, options->url_text);
    portal_format(&url.portal, options->portal_text);
    options->lun_text[0] = '\0';
    if (url.has_lun)
        snprintf(options->lun_text, sizeof(options->lun_text), "%" PRIu64, url.lun);
    return HF_OK;
}

static enum hf_status set_url(const struct setting *setting)
{
    char text[MAX_URL_LENGTH + 1];
    const size_t length = strlen(setting->value);
    if (length > MAX_URL_LENGTH)
        return error_set(setting->error, HF_ERR_USAGE, "bad URL: it is longer than %d bytes",
                         MAX_URL_LENGTH);
    memcpy(text, setting->value, length + 1);
    struct hf_options changed = *setting->options;
    const enum hf_status status = apply_url(&changed, text, setting->error);
    if (status == HF_OK)
        *setting->options = changed;
    OPENSSL_cleanse(&changed, sizeof(changed));
    OPENSSL_cleanse(text, sizeof(text));
    return status;
}

#define FIELD(name) .offset = offsetof(struct hf_options, name)

static const struct option_row rows[] = {
    {.name = "url", set_url},
    {.name = "portal", add_portal},
    {.name = "bind", add_bind},
    {"multipath", set_flag, FIELD(multipath)},
    {"initiator-name", set_initiator_name, FIELD(session.initiator_name)},

    {"erl", set_key, .key = "ErrorRecoveryLevel"},
    {"connections", set_key, .key = "MaxConnections"},
    {"header-digest", set_key, .key = "HeaderDigest"},
    {"data-digest", set_key, .key = "DataDigest"},
    {.name = "set", set_assignment},
    {"quirk", set_quirk, FIELD(session.quirks)},

    {"user", set_user, FIELD(session.initiator)},
    {"secret", set_secret, FIELD(session.initiator)},
    {"target-user", set_user, FIELD(session.target)},
    {"target-secret", set_secret, FIELD(session.target)},
    {"chap-algorithms", set_algorithms, FIELD(session.chap_algorithms)},

    {"hold", set_wait, FIELD(hold)},
    {"proof-wait", set_wait, FIELD(proof_wait)},
    {"timeout", set_timeout, FIELD(session.login_timeout)},
    {.name = "ping-interval", set_ping_interval},
    {"ping-timeout", set_timeout, FIELD(session.ping_timeout)},
    {"command-timeout", set_timeout, FIELD(session.command_timeout)},
    {"recovery-timeout", set_timeout, FIELD(session.recovery_timeout)},

    {.name = "max-transfer", set_max_transfer},
    {"shared", set_flag, FIELD(shared)},
    {"lun-reset", set_flag, FIELD(lun_reset)},
    {"read-only", set_flag, FIELD(read_only)},
    {"trace", set_flag, FIELD(session.trace)},
    {"probe-snack", set_flag, FIELD(session.probe_snack)},
};

enum hf_status hf_options_set(struct hf_options *options, const char *name, const char *value,
                              struct hf_error *error)
{
    if (!options || !name || !value)
        return error_set(error, HF_ERR_USAGE, "an option needs a name and a value");
    for (const struct option_row *row = rows; row < rows + ARRAY_SIZE(rows); row++)
        if (strcmp(row->name, name) == 0)
            return row->set(
                &(struct setting){options, row, (char *)options + row->offset, value, error});
    return error_set(error, HF_ERR_USAGE, "there is no option \"%s\"", name);
}

const char *hf_options_get(const struct hf_options *options, const char *name)
{
    if (!options || !name)
        return NULL;
    const char *const parts[] = {options->url_text, options->portal_text,
                                 options->session.target_name, options->lun_text,
                                 options->session.initiator_name};
    const int position = text_list_position("url,portal,target,lun,initiator-name", name);
    return position >= 0 && parts[position][0] ? parts[position] : NULL;
}

void hf_options_set_isid_source(struct hf_options *options, hf_isid_fn *source, void *user)
{
    options->isid_source = source;
    options->isid_user = user;
}

/* Returns what is wrong, or NULL. */
static const char *check_credentials(const struct credential *ours, const struct credential *theirs)
{
    if (ours->user[0] && !ours->secret_length)
        return "the CHAP user has no secret; give --secret-file";
    if (!ours->user[0] && ours->secret_length)
        return "the CHAP secret has no user; give --user";
    if (theirs->user[0] && !theirs->secret_length)
        return "the target's CHAP user has no secret; give --target-secret-file";
    if (!theirs->user[0] && theirs->secret_length)
        return "the target's CHAP secret has no user; give --target-user";
    if (theirs->user[0] && !ours->user[0])
        return "mutual CHAP needs this initiator's credentials too; give --user and --secret-file";
    if (theirs->user[0] && theirs->secret_length == ours->secret_length &&
        CRYPTO_memcmp(theirs->secret, ours->secret, ours->secret_length) == 0)
        return "the two CHAP secrets are the same, which lets anyone pose as the target (RFC 7143 "
               "9.2.1); give each direction its own";
    return NULL;
}

enum hf_status options_check(const struct hf_options *options, bool for_discovery,
                             struct hf_error *error)
{
    const struct session_config *session = &options->session;
    if (!session->portals[0].host[0])
        return error_set(error, HF_ERR_USAGE, "no URL was given");
    if (!for_discovery && !session->target_name[0])
        return error_set(error, HF_ERR_USAGE,
                         "the URL names no target; the form is iscsi://host[:port]/target-name, "
                         "and \"holdfast discover %s\" lists the names",
                         options->portal_text);
    if (!session->initiator_name[0])
        return error_set(error, HF_ERR_USAGE, "no initiator-name was given");
    const char *fault = check_credentials(&session->initiator, &session->target);
    return fault ? error_set(error, HF_ERR_USAGE, "%s", fault) : HF_OK;
}

enum hf_status options_isid(const struct hf_options *options, unsigned path_index,
                            const char *path_name, uint8_t isid[ISID_SIZE], struct hf_error *error)
{
    if (options->isid_source) {
        struct hf_error why = {.message = "the program supplied no ISID"};
        const enum hf_status status =
            options->isid_source(options->isid_user, path_index, path_name, isid, &why);
        return status == HF_OK ? HF_OK : error_set(error, status, "%s", why.message);
    }
    isid[0] = 0x80; /* the "random" format (RFC 7143 11.12.5) */
    if (RAND_bytes(isid + 1, ISID_SIZE - 1) != 1)
        return error_set(error, HF_ERR_SYSTEM, "there are no random numbers for an ISID");
    return HF_OK;
}
