/*
 * The NBD server's handshake and requests, on a socket and a fake target. Input: steps, each a byte
 * of `enum behaviour` and a piece for the client to send.
 */
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "fuzz.h"
#include "nbd/fake_target.h"
#include "nbd/server.h"

enum behaviour {
    CLIENT_READS = 1 << 0,
    TARGET_SUCCEEDS = 1 << 1,
    TARGET_FAILS = 1 << 2,
    TARGET_REFUSES = 1 << 3,
    CLIENT_RECONNECTS = 1 << 4,
};

struct world {
    struct hf_context *context;
    struct hf_target target;
    struct nbd_server *server;
    struct sockaddr_un address;
    socklen_t address_length;
    int client;
};

static void connect_client(struct world *world)
{
    world->client = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    REQUIRE(connect(world->client, (struct sockaddr *)&world->address, world->address_length) == 0);
}

static void start(struct world *world)
{
    /* Without a name, the kernel picks an unused abstract one. */
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    struct sockaddr *address = (struct sockaddr *)&world->address;
    address->sa_family = AF_UNIX;
    world->address_length = sizeof(world->address);
    REQUIRE(bind(listener, address, sizeof(sa_family_t)) == 0 && listen(listener, 16) == 0);
    REQUIRE(getsockname(listener, address, &world->address_length) == 0);

    fake_target_init(&world->target);
    const struct nbd_server_config config = {listener, NBD_MIN_BUFFER_LIMIT};
    REQUIRE(hf_context_new(&world->context, NULL) == HF_OK);
    REQUIRE(nbd_server_new(world->context, &world->target, &config, &world->server, NULL) == HF_OK);
    connect_client(world);
}

static void settle(struct world *world)
{
    struct pollfd work = {.fd = hf_context_fd(world->context), .events = POLLIN};
    for (int turns = 0; poll(&work, 1, 0) == 1; turns++) {
        REQUIRE(turns < 10000);
        hf_context_dispatch(world->context, 0);
    }
    const struct nbd_server_status status = nbd_server_status(world->server);
    REQUIRE(status.buffer_bytes <= status.buffer_limit);
}

static void check_calls(struct hf_target *target)
{
    LIST_EACH(call, &target->calls, struct call, link) {
        const struct hf_lun_info *info = &call->lun->info;
        REQUIRE(info->is_disk && call->offset <= info->size);
        REQUIRE(call->length <= info->size - call->offset);
        REQUIRE(!info->read_only || call->type == CALL_READ || call->type == CALL_FLUSH ||
                call->type == CALL_EXTENTS);
    }
}

static void step(struct world *world, struct input *input)
{
    static uint8_t replies[256 * KIB];
    const uint8_t behaviour = take_byte(input);
    const struct input piece = take_piece(input, SIZE_MAX);
    if (behaviour & CLIENT_RECONNECTS) {
        close(world->client);
        connect_client(world);
    }
    /* A lack of memory holds a request back, and any other refusal fails it. */
    const enum hf_status refusal = piece.left % 2 ? HF_ERR_SYSTEM : HF_ERR_USAGE;
    world->target.refusal = behaviour & TARGET_REFUSES ? refusal : HF_OK;
    send(world->client, piece.bytes, piece.left, MSG_NOSIGNAL);
    settle(world);
    check_calls(&world->target);
    if (behaviour & (TARGET_SUCCEEDS | TARGET_FAILS))
        fake_finish_all(&world->target, behaviour & TARGET_FAILS ? HF_ERR_IO : HF_OK);
    do
        settle(world);
    while ((behaviour & CLIENT_READS) && recv(world->client, replies, sizeof(replies), 0) > 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct world world = {0};
    start(&world);
    struct input input = {data, size};
    for (int steps = 0; steps < 32 && input.left > 0; steps++)
        step(&world, &input);

    close(world.client);
    nbd_server_stop(world.server);
    fake_finish_all(&world.target, HF_ERR_CANCELLED);
    const struct nbd_server_status status = nbd_server_status(world.server);
    REQUIRE(status.requests == 0 && status.buffer_bytes == 0);
    nbd_server_free(world.server);
    hf_context_free(world.context);
    return 0;
}
