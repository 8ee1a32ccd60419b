#include "session_peer.h"

#include "fuzz.h"
#include "wire/digest.h"

static void on_connect(void *user, unsigned link, const struct portal *portal)
{
    struct peer *peer = user;
    REQUIRE(link < PEER_LINKS && peer->links[link].state == LINK_CLOSED && portal->host[0]);
    peer->links[link].state = LINK_CONNECTING;
}

static void on_disconnect(void *user, unsigned number)
{
    struct peer_link *link = &((struct peer *)user)->links[number];
    REQUIRE(link->state != LINK_CLOSED);
    link->state = LINK_CLOSED;
    link->login[BHS_OPCODE] = 0;
    link->unread_length = 0;
}

static void on_wake(void *user)
{
    ((struct peer *)user)->is_awake = true;
}

/* CmdSN then starts just before it wraps. */
static bool on_random(void *user, uint8_t *bytes, size_t length)
{
    (void)user;
    memset(bytes, 0xff, length);
    return true;
}

void peer_start(struct peer *peer, const struct session_events *events)
{
    const struct session_driver driver = {on_connect, on_disconnect, on_wake, on_random, peer};
    peer->now = SECOND;
    peer->session = session_new(&peer->config, &driver, events);
    peer_settle(peer);
}

static void take_request(struct peer *peer, struct peer_link *link, const uint8_t *data)
{
    const uint8_t *bhs = link->unread;
    const enum opcode opcode = pdu_opcode(bhs);
    REQUIRE(opcode <= OP_LOGOUT_REQUEST || opcode == OP_SNACK);
    if (opcode == OP_DATA_OUT || opcode == OP_SCSI_COMMAND)
        for (uint32_t i = 0; i < pdu_data_length(bhs); i++)
            REQUIRE(data[i] == WRITTEN_BYTE);
    if (opcode == OP_LOGIN_REQUEST)
        memcpy(link->login, bhs, BHS_SIZE + pdu_data_length(bhs));
    if (opcode == OP_LOGIN_REQUEST && get_be16(bhs + BHS_TSIH) == 0)
        peer->exp_cmd_sn = pdu_get(bhs, BHS_CMD_SN);
    if (opcode == OP_SCSI_COMMAND && pdu_get(bhs, BHS_CMD_SN) == peer->exp_cmd_sn)
        peer->exp_cmd_sn++;
    if (opcode != OP_NOP_OUT || pdu_get(bhs, BHS_ITT) != RESERVED_TAG) {
        uint8_t(*history)[BHS_SIZE] = peer->requests[MIN(opcode, 7)];
        memmove(history + 1, history, (PEER_MEMORY - 1) * sizeof(*history));
        memcpy(history, bhs, BHS_SIZE);
    }
}

/* Returns how many more bytes the PDU in `unread` needs. */
static size_t take_if_whole(struct peer *peer, struct peer_link *link)
{
    const uint8_t *bhs = link->unread;
    if (link->unread_length < BHS_SIZE)
        return BHS_SIZE - link->unread_length;
    const size_t digest = peer->has_digests && pdu_opcode(bhs) != OP_LOGIN_REQUEST ? 4 : 0;
    const uint32_t length = pdu_data_length(bhs);
    const size_t whole = BHS_SIZE + digest + (length ? length + pdu_padding(length) + digest : 0);
    REQUIRE(whole <= sizeof(link->unread));
    if (link->unread_length < whole)
        return whole - link->unread_length;
    REQUIRE(!digest || digest_matches(digest_update(DIGEST_START, bhs, BHS_SIZE), bhs + BHS_SIZE));
    take_request(peer, link, bhs + BHS_SIZE + digest);
    link->unread_length = 0;
    return BHS_SIZE;
}

static bool read_output(struct peer *peer, unsigned number)
{
    struct peer_link *link = &peer->links[number];
    struct iovec vectors[8];
    if (link->state < LINK_IN_LOGIN || !session_output(peer->session, number, vectors, 8))
        return false;
    const size_t length =
        MIN(MIN(vectors[0].iov_len, take_if_whole(peer, link)), peer->is_stalled ? 20 : SIZE_MAX);
    memcpy(link->unread + link->unread_length, vectors[0].iov_base, length);
    link->unread_length += length;
    take_if_whole(peer, link);
    session_sent(peer->session, number, length);
    return !peer->is_stalled;
}

void peer_settle(struct peer *peer)
{
    session_set_time(peer->session, peer->now);
    int rounds = 0;
    do {
        REQUIRE(++rounds < 1000); /* or the session would spin */
        peer->is_awake = false;
        session_run(peer->session);
        for (unsigned link = 0; link < PEER_LINKS; link++)
            while (read_output(peer, link))
                continue;
    } while (peer->is_awake || session_deadline(peer->session) <= peer->now);
}

void peer_accept(struct peer *peer, unsigned link)
{
    if (peer->links[link].state != LINK_CONNECTING)
        return;
    peer->links[link].state = LINK_IN_LOGIN;
    session_connected(peer->session, link);
    peer_settle(peer);
}

void peer_send_bytes(struct peer *peer, unsigned link, const uint8_t *bytes, size_t length)
{
    struct iovec vectors[SESSION_INPUT_VECTORS];
    while (length > 0 && peer->links[link].state >= LINK_IN_LOGIN &&
           session_input(peer->session, link, vectors)) {
        /* In small steps, so that payloads land both by way of the staging buffer and in place. */
        const size_t step = MIN(MIN(length, vectors[0].iov_len), 300);
        memcpy(vectors[0].iov_base, bytes, step);
        session_received(peer->session, link, step);
        bytes += step;
        length -= step;
    }
}

static size_t append_digest(uint8_t *start, size_t length, bool wanted)
{
    if (!wanted || length == 0)
        return length;
    digest_store(digest_update(DIGEST_START, start, length), start + length);
    return length + DIGEST_SIZE;
}

void peer_send_pdu(struct peer *peer, unsigned number, const uint8_t *bhs, const uint8_t *data,
                   bool damaged)
{
    struct peer_link *link = &peer->links[number];
    const bool digests = peer->has_digests && link->state == LINK_LOGGED_IN;
    const uint32_t length = pdu_data_length(bhs);
    uint8_t wire[sizeof(link->unread)];
    memcpy(wire, bhs, BHS_SIZE);
    size_t size = append_digest(wire, BHS_SIZE, digests);
    uint8_t *payload = memcpy(wire + size, data, length);
    memset(payload + length, 0, pdu_padding(length));
    size += append_digest(payload, length + pdu_padding(length), digests);
    if (damaged && digests && length > 0)
        payload[0] ^= 0xff;

    if (pdu_opcode(bhs) == OP_LOGIN_RESPONSE && link->state == LINK_IN_LOGIN) {
        link->login[BHS_OPCODE] = 0;
        if ((bhs[BHS_FLAGS] & 0x83) == 0x83)
            link->state = LINK_LOGGED_IN;
    }
    peer_send_bytes(peer, number, wire, size);
}

static void answer_login(struct peer *peer, unsigned number)
{
    struct peer_link *link = &peer->links[number];
    if (link->login[BHS_OPCODE] == 0)
        return;
    const bool is_operational = link->login[BHS_FLAGS] & 0x04;
    uint8_t bhs[BHS_SIZE] = {OP_LOGIN_RESPONSE, link->login[BHS_FLAGS], [BHS_TSIH + 1] = 1};
    put_be24(bhs + BHS_DATA_LENGTH, is_operational ? pdu_data_length(link->login) : 0);
    pdu_put(bhs, BHS_ITT, pdu_get(link->login, BHS_ITT));
    pdu_put(bhs, BHS_STAT_SN, link->stat_sn++);
    pdu_put(bhs, BHS_EXP_CMD_SN, peer->exp_cmd_sn);
    pdu_put(bhs, BHS_MAX_CMD_SN, peer->exp_cmd_sn + 7);
    peer_send_pdu(peer, number, bhs, link->login + BHS_SIZE, false);
    peer_settle(peer);
}

void peer_serve_logins(struct peer *peer)
{
    for (unsigned link = 0; link < PEER_LINKS; link++) {
        peer_accept(peer, link);
        answer_login(peer, link);
        answer_login(peer, link);
    }
}
