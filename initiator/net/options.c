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
    options->sessions = 1;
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

static enum hf_status set_sessions(const struct setting *setting)
{
    uint64_t count = 0;
    if (!text_parse_decimal(setting->value, strlen(setting->value), &count) || count < 1 ||
        count > MAX_SESSIONS)
        return must_be(setting, "a number from 1 to 16");
    setting->options->sessions = (uint32_t)count;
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

static enum hf_status check_room_for_portal(const struct hf_options *options,
                                            struct hf_error *error)
{
    if (MAX(options->session.portal_count, 1) + options->portal_url_count < MAX_PORTALS)
        return HF_OK;
    return error_set(error, HF_ERR_USAGE, "there can be at most %d portals", MAX_PORTALS);
}

/* The first place is kept for the URL's portal, which may be set later. */
static enum hf_status append_portal(struct hf_options *options, const struct portal *portal,
                                    struct hf_error *error)
{
    struct session_config *session = &options->session;
    const uint32_t count = MAX(session->portal_count, 1);
    for (uint32_t i = 0; i < count; i++)
        if (portal_equal(&session->portals[i], portal))
            return HF_OK;
    if (check_room_for_portal(options, error) != HF_OK)
        return HF_ERR_USAGE;
    session->portals[count] = *portal;
    session->portal_count = count + 1;
    return HF_OK;
}

/* `parsed` has had nothing set but its URL. A URL that is given again replaces the earlier one. */
static enum hf_status append_portal_url(struct hf_options *options, const struct hf_options *parsed,
                                        struct hf_error *error)
{
    const struct session_config *given = &parsed->session;
    if (given->offer.header_digest || given->offer.data_digest)
        return error_set(error, HF_ERR_USAGE,
                         "a portal's URL sets no digests, as all paths offer the same; use "
                         "header-digest and data-digest");
    struct portal_url *url = options->portal_urls;
    const struct portal_url *end = url + options->portal_url_count;
    while (url < end && (!portal_equal(&url->portal, &given->portals[0]) ||
                         strcasecmp(url->target_name, given->target_name) != 0))
        url++;
    if (url == end && check_room_for_portal(options, error) != HF_OK)
        return HF_ERR_USAGE;
    options->portal_url_count += url == end;
    url->portal = given->portals[0];
    url->account.initiator = given->initiator;
    url->account.target = given->target;
    memcpy(url->target_name, given->target_name, sizeof(url->target_name));
    memcpy(url->lun_text, parsed->lun_text, sizeof(url->lun_text));
    return HF_OK;
}

static enum hf_status add_portal_url(const struct setting *setting)
{
    struct hf_options parsed = {0};
    enum hf_status status = hf_options_set(&parsed, "url", setting->value, setting->error);
    if (status == HF_OK)
        status = append_portal_url(setting->options, &parsed, setting->error);
    OPENSSL_cleanse(&parsed, sizeof(parsed));
    return status;
}

static enum hf_status add_portal(const struct setting *setting)
{
    struct portal portal;
    struct hf_error why;
    int32_t group = 0;
    if (strchr(setting->value, '/'))
        return add_portal_url(setting);
    if (portal_parse(setting->value, &portal, &group, &why) != HF_OK)
        return error_set(setting->error, why.status,
                         "bad portal: %s; the form is host[:port], or a whole URL", why.message);
    return append_portal(setting->options, &portal, setting->error);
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
    {.name = "sessions", set_sessions},
    {"multipath", set_flag, FIELD(multipath)},
    {"trust-wwid", set_flag, FIELD(trust_wwid)},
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
    {"discovery-user", set_user, FIELD(discovery.initiator)},
    {"discovery-secret", set_secret, FIELD(discovery.initiator)},
    {"discovery-target-user", set_user, FIELD(discovery.target)},
    {"discovery-target-secret", set_secret, FIELD(discovery.target)},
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

/* `prefix` begins the names of the account's options. */
static enum hf_status check_credentials(const struct credential *ours,
                                        const struct credential *theirs, const char *prefix,
                                        struct hf_error *error)
{
    if (ours->user[0] && !ours->secret_length)
        return error_set(error, HF_ERR_USAGE, "the CHAP user has no secret; give --%ssecret-file",
                         prefix);
    if (!ours->user[0] && ours->secret_length)
        return error_set(error, HF_ERR_USAGE, "the CHAP secret has no user; give --%suser", prefix);
    if (theirs->user[0] && !theirs->secret_length)
        return error_set(error, HF_ERR_USAGE,
                         "the target's CHAP user has no secret; give --%starget-secret-file",
                         prefix);
    if (!theirs->user[0] && theirs->secret_length)
        return error_set(error, HF_ERR_USAGE,
                         "the target's CHAP secret has no user; give --%starget-user", prefix);
    if (theirs->user[0] && !ours->user[0])
        return error_set(error, HF_ERR_USAGE,
                         "mutual CHAP needs this initiator's credentials too; give --%suser and "
                         "--%ssecret-file",
                         prefix, prefix);
    if (theirs->user[0] && theirs->secret_length == ours->secret_length &&
        CRYPTO_memcmp(theirs->secret, ours->secret, ours->secret_length) == 0)
        return error_set(error, HF_ERR_USAGE,
                         "the two CHAP secrets are the same, which lets anyone pose as the target "
                         "(RFC 7143 9.2.1); give each direction its own");
    return HF_OK;
}

static enum hf_status check_portal_url(const struct hf_options *options,
                                       const struct portal_url *url, struct hf_error *error)
{
    char portal[PORTAL_TEXT_SIZE];
    portal_format(&url->portal, portal);
    if (url->lun_text[0] && options->lun_text[0] && strcmp(url->lun_text, options->lun_text) != 0)
        return error_set(error, HF_ERR_USAGE,
                         "the URL of the portal %s names LUN %s, not %s; a disk must have the same "
                         "number on every path",
                         portal, url->lun_text, options->lun_text);
    const struct account *account = &url->account;
    if (check_credentials(&account->initiator, &account->target, "", NULL) != HF_OK)
        return error_set(error, HF_ERR_USAGE,
                         "the URL of the portal %s needs a whole CHAP account of its own, with a "
                         "different secret for each direction, or none",
                         portal);
    /* One path that skipped it would undo mutual CHAP for all. */
    if (account->initiator.user[0] && !account->target.user[0] && options->session.target.user[0])
        return error_set(error, HF_ERR_USAGE,
                         "the URL of the portal %s has its own CHAP account, so mutual CHAP needs "
                         "target_user and target_password there too",
                         portal);
    return HF_OK;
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
    const struct account *discovery = &options->discovery;
    enum hf_status status = check_credentials(&session->initiator, &session->target, "", error);
    if (status == HF_OK)
        status = check_credentials(&discovery->initiator, &discovery->target, "discovery-", error);
    for (uint32_t i = 0; i < options->portal_url_count && status == HF_OK; i++)
        status = check_portal_url(options, &options->portal_urls[i], error);
    return status;
}

void account_apply(const struct account *account, struct session_config *session)
{
    if (!account->initiator.user[0])
        return;
    session->initiator = account->initiator;
    session->target = account->target;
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
