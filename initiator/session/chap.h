/* CHAP and mutual CHAP (RFC 7143 9.2.1 and 12.1.3). */
#pragma once

#include "session/config.h"
#include "wire/text.h"

/* Returns false when no random numbers can be had. */
typedef bool random_fn(void *user, uint8_t *bytes, size_t length);

enum {
    MAX_CHAP_BINARY = 1024,
    MAX_CHAP_DIGEST = 32,
};

/* The values of CHAP_A, CHAP_I, CHAP_C, CHAP_N and CHAP_R in one response; NULL where absent. */
struct chap_keys {
    const char *algorithm, *identifier, *challenge, *name, *response;
};

struct chap {
    const struct session_config *config;
    random_fn *random;
    void *user;
    uint32_t allowed; /* bit N for CHAP_A=N */

    enum chap_algorithm algorithm; /* the target's choice, or 0 */
    /* Ours, for mutual CHAP. */
    uint8_t identifier;
    uint8_t challenge[MAX_CHAP_DIGEST];
};

/* "MD5", "SHA-1", "SHA-256" or "SHA3-256". */
const char *chap_algorithm_name(enum chap_algorithm algorithm);
/* Reads names such as "sha256,md5" into a set of bits. */
enum hf_status chap_parse_algorithms(const char *list, uint32_t *algorithms,
                                     struct hf_error *error);
bool chap_is_mutual(const struct session_config *config);

/* The three steps. The first also takes from `allowed` what OpenSSL does not provide. */
enum hf_status chap_offer(struct chap *chap, struct text_buffer *out, struct hf_error *error);
enum hf_status chap_respond(struct chap *chap, const struct chap_keys *keys,
                            struct text_buffer *out, struct hf_error *error);
enum hf_status chap_verify(const struct chap *chap, const struct chap_keys *keys,
                           struct hf_error *error);
