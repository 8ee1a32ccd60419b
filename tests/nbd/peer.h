/* A server on the fake target, and the client's side of its sockets, all in one thread. */
#pragma once

#include "base/bytes.h"
#include "fake_target.h"
#include "nbd/protocol.h"
#include "nbd/server.h"
#include "unit/unit.h"

enum {
    TEST_BUFFER_LIMIT = 4 * 1024 * 1024,
    TEST_MAX_PAYLOAD = TEST_BUFFER_LIMIT / 2,
};

struct world {
    struct hf_context *context;
    struct hf_target target;
    struct nbd_server *server;
    char warning[512]; /* the last one */
};

extern struct world world;

void world_setup(void);
void world_teardown(void);
/* Runs the server until it has nothing more to do. */
void settle(void);
struct call *call_at(size_t index);

/* Each fails the test if the server leaves it stuck. */
void send_bytes(int fd, const void *bytes, size_t length);
void receive_bytes(int fd, void *bytes, size_t length);
void expect_silence(int fd);
void expect_closed(int fd);
bool is_closed(int fd);

int connect_only(void);
/* Takes the greeting, and sends the client's flags. */
int connect_with_flags(uint32_t flags);
int connect_for_options(void);
/* In the transmission phase; structured replies come with base:allocation. */
int connect_simple(const char *export);
int connect_structured(const char *export);
int connect_as_kernel(void);

struct message {
    uint32_t type;
    uint32_t length;
    uint8_t data[4096];
};

void send_option(int fd, uint32_t option, const void *data, uint32_t length);
/* NBD_OPT_INFO or NBD_OPT_GO, asking for the name and description too. */
void send_info_option(int fd, uint32_t option, const char *export);
/* `query` may be NULL for none. */
void send_context_option(int fd, uint32_t option, const char *export, const char *query);
struct message expect_option_reply(int fd, uint32_t option, uint32_t type);
/* Sends NBD_OPT_GO and skips the answer. */
void go(int fd, const char *export);

/* The cookie is the offset. */
void put_request(uint8_t *header, uint16_t command, uint16_t flags, uint64_t offset,
                 uint32_t length);
void send_header(int fd, uint16_t command, uint16_t flags, uint64_t offset, uint32_t length);
/* With the fake disk's own bytes as the payload of a write. */
void send_request(int fd, uint16_t command, uint16_t flags, uint64_t offset, uint32_t length);
void expect_simple_reply(int fd, uint64_t cookie, uint32_t error);
struct message expect_chunk(int fd, uint64_t cookie, uint16_t type);
void assert_disk_bytes(const uint8_t *bytes, uint64_t offset, size_t length);
/* A simple reply with the disk's bytes. */
void expect_read_reply(int fd, uint64_t offset, uint32_t length);
