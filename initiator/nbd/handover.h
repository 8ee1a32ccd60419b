/* Stopping the clients between two requests, so that another process can serve their sockets. */
#pragma once

#include "nbd/server.h"

/* All that the server knows of a client that has no request under way. */
struct nbd_socket {
    int fd;
    uint64_t lun, size;
    uint32_t max_payload;
    bool is_kernel, read_only, structured, block_status;
    bool owes_flush_error;
};

/* While paused, it finishes the requests that have begun to arrive. The rest wait in the sockets.
 */
void nbd_server_pause(struct nbd_server *server, bool paused);
/* Whether a paused server has answered every request that it took. */
bool nbd_server_is_drained(const struct nbd_server *server);
/* Describes the clients of a drained server that are past their handshake. False past the end. */
bool nbd_server_socket(const struct nbd_server *server, size_t index, struct nbd_socket *socket);
/* Forgets those clients, whose descriptors become the caller's. */
void nbd_server_let_go(struct nbd_server *server);
/* Serves a socket that another process let go. Closes its descriptor, also on failure. */
enum hf_status nbd_server_take_over(struct nbd_server *server, const struct nbd_socket *socket,
                                    struct hf_lun *lun, struct hf_error *error);

/* A flush that no client asked for has failed. Each client of the LUN hears of it at its next. */
void nbd_server_fail_next_flush(struct nbd_server *server, const struct hf_lun *lun);
