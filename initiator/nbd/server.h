/* An NBD server whose exports are a target's disks, each named by its LUN number in decimal. */
#pragma once

#include <holdfast/holdfast.h>

struct nbd_server;

enum {
    NBD_MAX_REQUEST = 32 * 1024 * 1024, /* or half the buffer limit, if that is less */
    NBD_MAX_CLIENTS = 512,
    NBD_MAX_REQUESTS_PER_CLIENT = 512, /* any more wait in its socket */
    NBD_DEFAULT_BUFFER_LIMIT = 64 * 1024 * 1024,
    NBD_MIN_BUFFER_LIMIT = 2 * 1024 * 1024,
    NBD_KERNEL_RESERVE = 8 * 1024 * 1024, /* on top of the limit, shared by all adopted sockets */
    NBD_SPARE_SIZE = 128 * 1024,          /* each client's own, for when the limit is reached */
};

struct nbd_server_config {
    int listener;        /* a listening socket; the server closes it, also on failure */
    size_t buffer_limit; /* bytes of request buffers over all clients; 0 for the default */
};

struct nbd_server_status {
    uint32_t clients;
    uint32_t requests;
    size_t buffer_bytes, buffer_limit;
};

enum hf_status nbd_server_new(struct hf_context *context, struct hf_target *target,
                              const struct nbd_server_config *config, struct nbd_server **server,
                              struct hf_error *error);
/* Stops listening and drops the clients. Their requests to the target run on. */
void nbd_server_stop(struct nbd_server *server);
/* After hf_target_free(), which completes whatever is left. */
void nbd_server_free(struct nbd_server *server);
struct nbd_server_status nbd_server_status(const struct nbd_server *server);

/*
 * Serves `lun` on a socket that needs no handshake and gets simple replies: the kernel's. Its
 * buffers are set aside and locked now. The server closes `fd`, also on failure.
 */
enum hf_status nbd_server_adopt(struct nbd_server *server, int fd, struct hf_lun *lun,
                                struct hf_error *error);
/* The age of the oldest request on the LUN that is not yet answered; 0 when there is none. */
uint64_t nbd_server_longest_wait(const struct nbd_server *server, const struct hf_lun *lun);
/* The transmission flags that describe the export. */
uint16_t nbd_export_flags(struct hf_lun *lun);
