/* Carries out the security stage of a login. */
#include "session/login_auth.h"

#include <stdio.h>

#include "session/login_status.h"

static bool has_credentials(const struct auth *auth)
{
    return auth->chap.config->initiator.user[0] != '\0';
}

static bool is_mutual(const struct auth *auth)
{
    return chap_is_mutual(auth->chap.config);
}

void auth_start(struct auth *auth, const struct login_request *request, struct text_buffer *out)
{
    const uint32_t wanted = request->md5_only ? 1U << CHAP_MD5 : UINT32_MAX;
    *auth = (struct auth){
        .state = AUTH_METHOD,
        .chap = {.config = request->config,
                 .random = request->random,
                 .user = request->user,
                 .allowed = request->config->chap_algorithms & wanted},
    };
    if (is_mutual(auth))
        text_add(out, "AuthMethod", "CHAP");
    else if (request->skips_security)
        auth->state = AUTH_DONE;
    else
        text_add(out, "AuthMethod", has_credentials(auth) ? "CHAP,None" : "None");
}

const char **auth_slot(struct auth_keys *keys, const char *key)
{
    const char **slots[] = {&keys->method,         &keys->chap.algorithm, &keys->chap.identifier,
                            &keys->chap.challenge, &keys->chap.name,      &keys->chap.response};
    const int position = text_list_position("AuthMethod,CHAP_A,CHAP_I,CHAP_C,CHAP_N,CHAP_R", key);
    return position < 0 ? NULL : slots[position];
}

static enum hf_status take_method(struct auth *auth, const char *method, struct text_buffer *out,
                                  struct hf_error *error)
{
    if (!method || text_list_position("None,NotUnderstood,Irrelevant", method) >= 0) {
        if (is_mutual(auth))
            return error_set(error, HF_ERR_AUTH,
                             "the target skipped authentication, though mutual CHAP was asked "
                             "for; turn on CHAP there, or leave out --target-user");
        auth->state = AUTH_DONE;
        return HF_OK;
    }
    if (strcmp(method, "CHAP") != 0 || !has_credentials(auth))
        return auth_explain_refusal(auth, error);
    auth->state = AUTH_CHALLENGE;
    return chap_offer(&auth->chap, out, error);
}

static enum hf_status transition(struct auth *auth, const struct auth_keys *keys, bool last,
                                 struct text_buffer *out, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    switch (auth->state) {
    case AUTH_METHOD:
        if (keys->method || last)
            status = take_method(auth, keys->method, out, error);
        break;
    case AUTH_CHALLENGE:
        status = chap_respond(&auth->chap, &keys->chap, out, error);
        auth->state = AUTH_VERDICT;
        break;
    case AUTH_VERDICT:
        if (is_mutual(auth))
            status = chap_verify(&auth->chap, &keys->chap, error);
        auth->state = AUTH_DONE;
        break;
    case AUTH_DONE:
        break;
    }
    return status;
}

enum hf_status auth_advance(struct auth *auth, const struct auth_keys *keys, bool last,
                            struct text_buffer *out, struct hf_error *error)
{
    const enum hf_status status = transition(auth, keys, last, out, error);
    if (status == HF_OK && last && auth->state != AUTH_DONE)
        return error_set(error, HF_ERR_AUTH,
                         "the target chose CHAP and then left the security stage without it");
    return status;
}

bool auth_may_end(const struct auth *auth)
{
    return auth->state == AUTH_METHOD ? !is_mutual(auth) : auth->state != AUTH_CHALLENGE;
}

bool auth_is_skipped(const struct auth *auth)
{
    return auth->state == AUTH_DONE && !auth->chap.algorithm;
}

bool auth_is_dispensable(const struct auth *auth)
{
    return !is_mutual(auth) && (auth->state == AUTH_METHOD || auth_is_skipped(auth));
}

/* Not only a refusal of the list: tgt picks algorithm 7 from it, and means SHA-1 by that. */
bool auth_md5_only_may_help(const struct auth *auth)
{
    const uint32_t md5 = 1U << CHAP_MD5;
    return (auth->state == AUTH_CHALLENGE || auth->state == AUTH_VERDICT) &&
           (auth->chap.allowed & md5) && auth->chap.allowed != md5 &&
           auth->chap.algorithm != CHAP_MD5;
}

enum hf_status auth_explain_refusal(const struct auth *auth, struct hf_error *error)
{
    if (!has_credentials(auth))
        return error_set(error, HF_ERR_AUTH,
                         "the target requires authentication; give --user and --secret-file");
    if (auth_is_dispensable(auth) || auth->state == AUTH_METHOD)
        return error_set(error, HF_ERR_AUTH,
                         "the target refused to authenticate this initiator with CHAP; check that "
                         "it has a CHAP account for %s",
                         auth->chap.config->initiator_name);
    if (auth->state == AUTH_CHALLENGE)
        return error_set(error, HF_ERR_AUTH,
                         "the target sent no CHAP challenge; check that it has a CHAP account for "
                         "this initiator, and that it knows one of --chap-algorithms");
    return error_set(error, HF_ERR_AUTH,
                     "authentication failed: the target refused the CHAP user \"%s\" or its "
                     "secret; check both%s",
                     auth->chap.config->initiator.user,
                     is_mutual(auth) ? ", and that the target is set up for mutual CHAP" : "");
}

/* SPDK says no more than "initiator error" when it has no method in common with us. */
enum hf_status auth_explain_vague_refusal(const struct auth *auth, struct hf_error *error)
{
    if (auth->state != AUTH_METHOD || (has_credentials(auth) && !is_mutual(auth)))
        return login_status_explain(LOGIN_INITIATOR_ERROR, auth->chap.config, error);
    return error_set(error, HF_ERR_AUTH,
                     "the target refused the login without a reason (status 0x%04x), as some do "
                     "when they %s",
                     LOGIN_INITIATOR_ERROR,
                     is_mutual(auth) ? "have CHAP turned off; turn it on there, or leave out "
                                       "--target-user"
                                     : "require CHAP; give --user and --secret-file");
}

/* LIO hangs up without a word when it has no method in common with us. */
const char *auth_hangup_advice(const struct auth *auth)
{
    return has_credentials(auth)
               ? "check that it is an iSCSI target, and has a CHAP account for this initiator"
               : "check that it is an iSCSI target; if it requires CHAP, give --user and "
                 "--secret-file";
}

void auth_describe(const struct auth *auth, char *text, size_t size)
{
    if (auth->chap.algorithm)
        snprintf(text, size, "%sCHAP %s", is_mutual(auth) ? "mutual " : "",
                 chap_algorithm_name(auth->chap.algorithm));
    else
        snprintf(text, size, "none");
}
