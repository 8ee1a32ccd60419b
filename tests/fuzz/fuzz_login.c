/*
 * A login, with its keys and CHAP. Input: a byte of `enum variant`, then for each response its
 * flags, two bytes of status, and a piece of text.
 */
#include "fuzz.h"
#include "session/keys.h"
#include "session/login.h"

enum variant {
    WITH_CHAP = 1 << 0,
    WITH_MUTUAL = 1 << 1,
    FOR_DISCOVERY = 1 << 2,
    JOINING = 1 << 3,
    INSISTING = 1 << 4,
};

static bool constant_bytes(void *user, uint8_t *bytes, size_t length)
{
    (void)user;
    memset(bytes, 7, length);
    return true;
}

static void configure(struct session_config *config, uint8_t variant)
{
    session_config_init(config);
    config->initiator_name[0] = 'i';
    config->target_name[0] = variant & FOR_DISCOVERY ? '\0' : 't';
    if (variant & (WITH_CHAP | WITH_MUTUAL))
        config->initiator = (struct credential){"alice", "ours", 4};
    if (variant & WITH_MUTUAL)
        config->target = (struct credential){"array", "theirs", 6};
    if (variant & INSISTING)
        config->offer.data_digest = DIGEST_CRC32C;
}

static void check_granted(const struct login_result *result, uint8_t variant)
{
    const struct params *params = &result->params;
    for (const struct key *key = text_keys; key_has_field(key); key++)
        REQUIRE(key_get(key, params) >= key->lowest && key_get(key, params) <= key->highest);
    REQUIRE(params->header_digest <= DIGEST_CRC32C && params->data_digest <= DIGEST_CRC32C);
    REQUIRE(params->max_send_data_segment_length >= 512);
    REQUIRE(params->first_burst_length <= params->max_burst_length);
    REQUIRE(params->max_connections == 1);
    if (variant & WITH_MUTUAL)
        REQUIRE(strncmp(result->authentication, "mutual", 6) == 0);
    if ((variant & INSISTING) && !(variant & FOR_DISCOVERY))
        REQUIRE(params->data_digest == DIGEST_CRC32C);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const uint8_t variant = take_byte(&input);
    struct session_config config;
    configure(&config, variant);
    struct login *login = login_new(&(struct login_request){
        .config = &config,
        .session_params = variant & JOINING ? &config.offer : NULL,
        .tsih = variant & JOINING ? 1 : 0,
        .random = constant_bytes,
    });

    enum login_step step = LOGIN_SEND;
    while (step == LOGIN_SEND && input.left > 0) {
        uint8_t request[BHS_SIZE];
        uint8_t sent[DEFAULT_SEGMENT_LENGTH];
        const uint8_t *text = login_next_pdu(login, request);
        memcpy(sent, text, pdu_data_length(request));
        REQUIRE(!pdu_has(request, FLAG_CONTINUE) || !pdu_has(request, FLAG_TRANSIT));

        uint8_t bhs[BHS_SIZE] = {OP_LOGIN_RESPONSE, take_byte(&input), [BHS_TSIH + 1] = 1};
        put_be16(bhs + BHS_STATUS_CLASS, (uint16_t)take_number(&input, 2));
        const struct input piece = take_piece(&input, DEFAULT_SEGMENT_LENGTH);
        put_be24(bhs + BHS_DATA_LENGTH, (uint32_t)piece.left);
        step = login_receive(login, bhs, piece.bytes);
    }
    const struct login_result *result = login_result(login);
    if (step == LOGIN_DONE)
        check_granted(result, variant);
    if (step == LOGIN_FAILED)
        REQUIRE(result->error.status != HF_OK && is_printable(result->error.message));
    login_free(login);
    return 0;
}
