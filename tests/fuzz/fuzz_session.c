/*
 * The PDU stream, in every state of a session. Input: a byte of `enum variant`, then steps: a byte
 * with an `enum step` in its low half and an argument in its high half, and what that step takes.
 *
 * Buffers are freed as their tasks end, so that ASan sees a late access. Every task must end once,
 * and a read may claim only bytes that arrived intact.
 */
#include "fuzz.h"
#include "session_peer.h"

enum variant {
    LEVEL_MASK = 3,
    WITH_DIGESTS = 1 << 2,
    TWO_CONNECTIONS = 1 << 3,
    ONLY_SOLICITED = 1 << 4,
    OUT_OF_ORDER = 1 << 5,
    FOR_DISCOVERY = 1 << 6,
    WITH_TRACE = 1 << 7,
};

enum step {
    STEP_SERVE_LOGINS,
    STEP_ACCEPT,
    STEP_PDU,
    STEP_BYTES,
    STEP_CUT,
    STEP_WAIT,
    STEP_STALL,
    STEP_READ,
    STEP_WRITE,
    STEP_MANAGE,
    STEP_TEXT,
    STEP_RESIZE,
    STEP_LOGOUT,
    STEP_FAIL,
};

/* The argument of STEP_PDU. Its lowest bit, as in other steps, is the link. */
enum pdu_option {
    PDU_DAMAGED = 1 << 1,
    PDU_KEEPS_STAT_SN = 1 << 2,
    PDU_UNACKNOWLEDGING = 1 << 3,
};

enum {
    READ_BYTE = 0xda,
    MAX_STEPS = 200,
};

static struct peer peer;
static struct {
    int outstanding;
    bool is_asking;
    bool saw_raw_bytes; /* which may have been any data */
} work;

static void on_up(void *user)
{
    (void)user;
}

static void on_end(void *user, const struct hf_error *error)
{
    (void)user;
    REQUIRE(!error || (error->status != HF_OK && is_printable(error->message)));
}

static void on_sense(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *sense, size_t length)
{
    (void)user, (void)lun;
    free(terminated(sense, length));
}

static void on_log(void *user, enum hf_level level, const char *line)
{
    (void)user, (void)level;
    REQUIRE(*line != '\0');
}

static void task_done(struct task *task)
{
    if (task->outcome == TASK_ANSWERED) {
        REQUIRE(task->transferred <= task->length && task->sense_length <= MAX_SENSE_LENGTH);
        if (task->direction == HF_DATA_IN && !work.saw_raw_bytes)
            for (uint32_t i = 0; i < task->transferred; i++)
                REQUIRE(task->data[i] == READ_BYTE);
    }
    work.outstanding--;
    free(task->data);
    free(task);
}

static void submit(enum hf_direction direction, uint32_t length)
{
    struct task *task = malloc(sizeof(*task));
    *task = (struct task){.cdb = {direction == HF_DATA_IN ? 0x28 : 0x2a},
                          .direction = length ? direction : HF_DATA_NONE,
                          .length = length,
                          .done = task_done};
    if (length)
        task->data = memset(malloc(length), direction == HF_DATA_OUT ? WRITTEN_BYTE : 0, length);
    work.outstanding++;
    session_submit(peer.session, task);
}

static void management_done(struct management *management, const struct hf_error *error)
{
    on_end(NULL, error);
    work.outstanding--;
    free(management);
}

static void manage(unsigned choice)
{
    struct management *management = malloc(sizeof(*management));
    *management =
        (struct management){.function = TMF_ABORT_TASK_SET + choice % 6, .done = management_done};
    work.outstanding++;
    session_manage(peer.session, management);
}

static void text_done(struct text_exchange *exchange, const char *answer, size_t length,
                      const struct hf_error *error)
{
    REQUIRE(work.is_asking && (error || (length <= exchange->answer_limit && !answer[length])));
    work.is_asking = false;
}

static void ask(void)
{
    static struct text_exchange exchange;
    if (work.is_asking)
        return;
    exchange = (struct text_exchange){"SendTargets=All", 16, 2 * (size_t)PEER_SEGMENT, text_done};
    work.is_asking = true;
    session_exchange_text(peer.session, &exchange);
}

/* Bits 0 to 2 count back among the requests that `opcode` answers; bits 4 to 6 choose others. */
static const uint8_t *choose_request(enum opcode opcode, uint8_t choice)
{
    const unsigned answered = opcode == OP_DATA_IN || opcode >= OP_R2T ? OP_SCSI_COMMAND : opcode;
    return peer.requests[(answered ^ choice >> 4) & 7][choice % PEER_MEMORY];
}

/*
 * Takes the first four bytes of the header; which recent request it answers; a TTT; StatSN as a
 * distance from the next; the window; and the last twelve bytes. Then a Data-In takes a length, a
 * Reject nothing, and any other PDU a piece.
 */
static void send_pdu(struct input *input, unsigned options)
{
    const unsigned link = options & 1;
    uint8_t bhs[BHS_SIZE] = {0};
    put_be32(bhs, take_number(input, 4));
    const uint8_t choice = take_byte(input);
    const uint8_t *request = choose_request(pdu_opcode(bhs), choice);
    pdu_put(bhs, BHS_ITT, choice < 0x80 ? pdu_get(request, BHS_ITT) : (uint32_t)(int8_t)choice);
    pdu_put(bhs, BHS_TTT, (uint32_t)(int8_t)take_byte(input));
    pdu_put(bhs, BHS_STAT_SN, peer.links[link].stat_sn + (uint32_t)(int8_t)take_byte(input));
    peer.links[link].stat_sn += !(options & PDU_KEEPS_STAT_SN);
    pdu_put(bhs, BHS_EXP_CMD_SN, peer.exp_cmd_sn - (options & PDU_UNACKNOWLEDGING ? 2 : 0));
    pdu_put(bhs, BHS_MAX_CMD_SN, peer.exp_cmd_sn + (uint32_t)(int8_t)take_byte(input));
    for (size_t at = BHS_DATA_SN; at < BHS_SIZE; at += 4)
        put_be32(bhs + at, take_number(input, 4));

    uint8_t filled[2 * PEER_SEGMENT];
    struct input data = {request, BHS_SIZE};
    if (pdu_opcode(bhs) == OP_DATA_IN) {
        data.left = take_number(input, 2) % sizeof(filled);
        data.bytes = memset(filled, READ_BYTE, data.left);
    } else if (pdu_opcode(bhs) != OP_REJECT) {
        data = take_piece(input, sizeof(filled));
    }
    if (pdu_opcode(bhs) == OP_LOGIN_RESPONSE)
        put_be16(bhs + BHS_TSIH, 1);
    put_be24(bhs + BHS_DATA_LENGTH, (uint32_t)data.left);
    peer_send_pdu(&peer, link, bhs, data.bytes, options & PDU_DAMAGED);
}

static void cut(unsigned link)
{
    if (peer.links[link].state != LINK_CLOSED)
        session_disconnected(peer.session, link, &(struct hf_error){HF_ERR_UNREACHABLE, "cut"});
}

static void take_step(struct input *input)
{
    const uint8_t byte = take_byte(input);
    const unsigned argument = byte >> 4;
    struct input piece;
    switch ((enum step)(byte & 0xf)) {
    case STEP_SERVE_LOGINS:
        peer_serve_logins(&peer);
        break;
    case STEP_ACCEPT:
        peer_accept(&peer, argument & 1);
        break;
    case STEP_PDU:
        send_pdu(input, argument);
        break;
    case STEP_BYTES:
        piece = take_piece(input, SIZE_MAX);
        work.saw_raw_bytes = true;
        peer_send_bytes(&peer, argument & 1, piece.bytes, piece.left);
        break;
    case STEP_CUT:
        cut(argument & 1);
        break;
    case STEP_WAIT:
        peer.now += 4 * MILLISECOND << argument;
        break;
    case STEP_STALL:
        peer.is_stalled = !peer.is_stalled;
        break;
    case STEP_READ:
        submit(HF_DATA_IN, argument * 512);
        break;
    case STEP_WRITE:
        submit(HF_DATA_OUT, argument * 512);
        break;
    case STEP_MANAGE:
        manage(argument);
        break;
    case STEP_TEXT:
        ask();
        break;
    case STEP_RESIZE:
        session_set_segment_length(peer.session, (argument + 1) * 512);
        break;
    case STEP_LOGOUT:
        session_logout(peer.session);
        break;
    case STEP_FAIL:
        session_fail(peer.session, "the user gave up");
        break;
    }
    peer_settle(&peer);
}

static void configure(uint8_t variant)
{
    struct session_config *config = &peer.config;
    struct params *offer = &config->offer;
    session_config_init(config);
    config->initiator_name[0] = 'i';
    config->target_name[0] = variant & FOR_DISCOVERY ? '\0' : 't';
    config->portals[config->portal_count++] = (struct portal){"localhost", 1};
    config->command_timeout = 3 * SECOND; /* before a ping would end the connection */
    config->trace = variant & WITH_TRACE;

    peer.has_digests = (variant & WITH_DIGESTS) && !(variant & FOR_DISCOVERY);
    offer->header_digest = offer->data_digest = peer.has_digests ? DIGEST_CRC32C : DIGEST_NONE;
    offer->error_recovery_level = variant & FOR_DISCOVERY ? 0 : MIN(variant & LEVEL_MASK, 2);
    offer->max_connections = variant & TWO_CONNECTIONS ? 2 : 1;
    offer->initial_r2t = (variant & ONLY_SOLICITED) != 0;
    offer->immediate_data = !offer->initial_r2t;
    offer->data_pdu_in_order = offer->data_sequence_in_order = !(variant & OUT_OF_ORDER);
    offer->max_recv_data_segment_length = PEER_SEGMENT;
    offer->first_burst_length = 2 * PEER_SEGMENT;
    offer->max_burst_length = 4 * PEER_SEGMENT;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    memset(&peer, 0, sizeof(peer));
    memset(&work, 0, sizeof(work));
    configure(take_byte(&input));
    peer_start(&peer, &(struct session_events){on_up, on_end, on_end, on_sense, on_log, NULL});
    for (int steps = 0; steps < MAX_STEPS && input.left > 0; steps++)
        take_step(&input);
    session_free(peer.session);
    REQUIRE(work.outstanding == 0 && !work.is_asking);
    return 0;
}
