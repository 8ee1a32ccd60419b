/* Computes and checks CHAP challenges and responses. */
#include "session/chap.h"

#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <stdio.h>

static const struct hash {
    const char *name; /* OpenSSL knows it by this name too */
    const char *option;
    size_t size;
} hashes[] = {
    [CHAP_MD5] = {"MD5", "md5", 16},
    [CHAP_SHA1] = {"SHA-1", "sha1", 20},
    [CHAP_SHA256] = {"SHA-256", "sha256", 32},
    [CHAP_SHA3_256] = {"SHA3-256", "sha3-256", 32},
};

const char *chap_algorithm_name(enum chap_algorithm algorithm)
{
    return hashes[algorithm].name;
}

static bool spells(const char *text, size_t length, const char *name)
{
    return strncasecmp(text, name, length) == 0 && name[length] == '\0';
}

static uint32_t algorithm_bit(const char *name, size_t length)
{
    for (unsigned number = CHAP_MD5; number <= CHAP_SHA3_256; number++)
        if (spells(name, length, hashes[number].name) ||
            spells(name, length, hashes[number].option))
            return 1U << number;
    return 0;
}

enum hf_status chap_parse_algorithms(const char *list, uint32_t *algorithms, struct hf_error *error)
{
    static const char separators[] = ", ";
    uint32_t set = 0;
    const char *name = list + strspn(list, separators);
    do {
        const size_t length = strcspn(name, separators);
        const uint32_t bit = algorithm_bit(name, length);
        if (!bit)
            return error_set(error, HF_ERR_USAGE,
                             "the CHAP algorithms are sha3-256, sha256, sha1 and md5, not \"%s\"",
                             list);
        set |= bit;
        name += length + strspn(name + length, separators);
    } while (*name);
    *algorithms = set;
    return HF_OK;
}

bool chap_is_mutual(const struct session_config *config)
{
    return config->target.user[0] != '\0';
}

/* A system in FIPS mode has no MD5. */
static bool is_provided(unsigned algorithm)
{
    ERR_set_mark();
    EVP_MD *method = EVP_MD_fetch(NULL, hashes[algorithm].name, NULL);
    ERR_pop_to_mark();
    const bool provided = method != NULL;
    EVP_MD_free(method);
    return provided;
}

enum hf_status chap_offer(struct chap *chap, struct text_buffer *out, struct hf_error *error)
{
    char list[sizeof(",8,7,6,5")] = "";
    size_t length = 0;
    for (unsigned number = CHAP_SHA3_256; number >= CHAP_MD5; number--) {
        if ((chap->allowed & 1U << number) && is_provided(number)) {
            list[length++] = ',';
            list[length++] = (char)('0' + number);
        } else {
            chap->allowed &= ~(1U << number);
        }
    }
    if (length == 0)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "OpenSSL provides none of the allowed CHAP algorithms; allow more with "
                         "--chap-algorithms");
    text_add(out, "CHAP_A", list + 1);
    return HF_OK;
}

/* RFC 1994 4.1. Freeing the context wipes what it held of the secret. */
static enum hf_status compute(enum chap_algorithm algorithm, uint8_t identifier,
                              const struct credential *credential, const uint8_t *challenge,
                              size_t length, uint8_t response[MAX_CHAP_DIGEST],
                              struct hf_error *error)
{
    EVP_MD *method = EVP_MD_fetch(NULL, hashes[algorithm].name, NULL);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    const bool computed =
        method && context && EVP_DigestInit_ex(context, method, NULL) &&
        EVP_DigestUpdate(context, &identifier, 1) &&
        EVP_DigestUpdate(context, credential->secret, credential->secret_length) &&
        EVP_DigestUpdate(context, challenge, length) && EVP_DigestFinal_ex(context, response, NULL);
    EVP_MD_CTX_free(context);
    EVP_MD_free(method);
    if (computed)
        return HF_OK;
    return error_set(error, HF_ERR_SYSTEM, "OpenSSL could not compute %s", hashes[algorithm].name);
}

static enum hf_status take_algorithm(struct chap *chap, const char *text, struct hf_error *error)
{
    uint64_t number = 0;
    if (!text || text_is_refusal(text))
        return error_set(error, HF_ERR_AUTH,
                         "the target accepts none of the CHAP algorithms offered; see "
                         "--chap-algorithms");
    if (!text_parse_number(text, &number) || number < CHAP_MD5 || number > CHAP_SHA3_256 ||
        !(chap->allowed & 1U << number))
        return error_set(error, HF_ERR_AUTH,
                         "the target chose CHAP_A=%.20s, which was not offered; see "
                         "--chap-algorithms",
                         text);
    chap->algorithm = (enum chap_algorithm)number;
    return HF_OK;
}

static enum hf_status reflected(struct hf_error *error)
{
    return error_set(error, HF_ERR_AUTH,
                     "the target used this initiator's own CHAP challenge, as an impostor would");
}

static enum hf_status challenge_back(struct chap *chap, const uint8_t *theirs, size_t their_length,
                                     struct text_buffer *out, struct hf_error *error)
{
    const size_t size = hashes[chap->algorithm].size;
    if (!chap->random(chap->user, &chap->identifier, 1) ||
        !chap->random(chap->user, chap->challenge, size))
        return error_set(error, HF_ERR_SYSTEM, "there are no random numbers for a CHAP challenge");
    if (their_length == size && memcmp(theirs, chap->challenge, size) == 0)
        return reflected(error);
    text_add_number(out, "CHAP_I", chap->identifier);
    text_add_binary(out, "CHAP_C", chap->challenge, size);
    return HF_OK;
}

enum hf_status chap_respond(struct chap *chap, const struct chap_keys *keys,
                            struct text_buffer *out, struct hf_error *error)
{
    enum hf_status status = take_algorithm(chap, keys->algorithm, error);
    if (status != HF_OK)
        return status;
    uint64_t identifier = 0;
    if (!keys->identifier || !text_parse_number(keys->identifier, &identifier) ||
        identifier > UINT8_MAX)
        return error_set(error, HF_ERR_PROTOCOL,
                         "the target's CHAP identifier is missing, or no number from 0 to 255");
    uint8_t challenge[MAX_CHAP_BINARY];
    const size_t length =
        keys->challenge ? text_parse_binary(keys->challenge, challenge, sizeof(challenge)) : 0;
    if (length == 0)
        return error_set(error, HF_ERR_PROTOCOL,
                         "the target's CHAP challenge is missing, malformed or over %d bytes",
                         MAX_CHAP_BINARY);

    uint8_t response[MAX_CHAP_DIGEST];
    status = compute(chap->algorithm, (uint8_t)identifier, &chap->config->initiator, challenge,
                     length, response, error);
    if (status != HF_OK)
        return status;
    text_add(out, "CHAP_N", chap->config->initiator.user);
    text_add_binary(out, "CHAP_R", response, hashes[chap->algorithm].size);
    return chap_is_mutual(chap->config) ? challenge_back(chap, challenge, length, out, error)
                                        : HF_OK;
}

/* Sets `*matches` when `response` is what `credential` gives for our challenge. */
static enum hf_status compare(const struct chap *chap, const struct credential *credential,
                              const uint8_t *response, bool *matches, struct hf_error *error)
{
    const size_t size = hashes[chap->algorithm].size;
    uint8_t expected[MAX_CHAP_DIGEST];
    const enum hf_status status = compute(chap->algorithm, chap->identifier, credential,
                                          chap->challenge, size, expected, error);
    *matches = status == HF_OK && CRYPTO_memcmp(expected, response, size) == 0;
    OPENSSL_cleanse(expected, sizeof(expected));
    return status;
}

static enum hf_status verify_response(const struct chap *chap, const char *text,
                                      struct hf_error *error)
{
    uint8_t response[MAX_CHAP_DIGEST];
    bool genuine = false;
    bool our_own = false;
    if (text_parse_binary(text, response, sizeof(response)) == hashes[chap->algorithm].size &&
        (compare(chap, &chap->config->target, response, &genuine, error) != HF_OK ||
         compare(chap, &chap->config->initiator, response, &our_own, error) != HF_OK))
        return HF_ERR_SYSTEM;
    if (our_own)
        return error_set(error, HF_ERR_AUTH,
                         "the target answered with this initiator's own CHAP secret; each "
                         "direction needs a different one");
    if (!genuine)
        return error_set(error, HF_ERR_AUTH,
                         "the target failed mutual CHAP: it does not know the target secret; "
                         "check --target-secret-file, and that this is the right target");
    return HF_OK;
}

enum hf_status chap_verify(const struct chap *chap, const struct chap_keys *keys,
                           struct hf_error *error)
{
    if (!keys->name || !keys->response)
        return error_set(error, HF_ERR_AUTH,
                         "the target did not authenticate itself, though mutual CHAP was asked "
                         "for; give it a user and secret of its own, or leave out --target-user");
    const size_t size = hashes[chap->algorithm].size;
    uint8_t challenge[MAX_CHAP_DIGEST];
    if (keys->challenge && text_parse_binary(keys->challenge, challenge, size) == size &&
        memcmp(challenge, chap->challenge, size) == 0)
        return reflected(error);
    if (strcmp(keys->name, chap->config->target.user) != 0)
        return error_set(error, HF_ERR_AUTH,
                         "the target failed mutual CHAP: it calls itself \"%.100s\", not "
                         "\"%.100s\"; check --target-user",
                         keys->name, chap->config->target.user);
    return verify_response(chap, keys->response, error);
}
