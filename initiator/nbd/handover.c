/* Drains the clients, lets their sockets go, and takes such sockets over. */
#include "nbd/handover.h"

#include <errno.h>
#include <unistd.h>

#include "nbd/internal.h"

void nbd_server_pause(struct nbd_server *server, bool paused)
{
    server->is_paused = paused;
    LIST_EACH(client, &server->clients, struct client, link)
        client_wake(client);
}

bool nbd_server_is_drained(const struct nbd_server *server)
{
    LIST_EACH(client, &server->clients, struct client, link) {
        if (client->request_count > 0 ||
            (client->state == CLIENT_SERVING && client->input_start != client->input_end))
            return false;
    }
    return true;
}

bool nbd_server_socket(const struct nbd_server *server, size_t index, struct nbd_socket *socket)
{
    LIST_EACH(client, &server->clients, struct client, link) {
        if (client->state != CLIENT_SERVING || index-- > 0)
            continue;
        *socket = (struct nbd_socket){
            .fd = client->watch.fd,
            .lun = hf_lun_info(client->terms.lun)->number,
            .size = client->terms.size,
            .max_payload = client->terms.max_payload,
            .is_kernel = client->is_kernel,
            .read_only = client->terms.read_only,
            .structured = client->terms.structured,
            .block_status = client->terms.block_status,
            .owes_flush_error = client->owes_flush_error,
        };
        return true;
    }
    return false;
}

void nbd_server_let_go(struct nbd_server *server)
{
    LIST_EACH(client, &server->clients, struct client, link) {
        if (client->state != CLIENT_SERVING)
            continue;
        loop_unwatch(server->loop, &client->watch);
        client_free(client);
    }
}

enum hf_status nbd_server_take_over(struct nbd_server *server, const struct nbd_socket *socket,
                                    struct hf_lun *lun, struct hf_error *error)
{
    struct client *client = NULL;
    int code = socket->is_kernel ? budget_open_reserve(server) : 0;
    if (code)
        close(socket->fd);
    else if (!(client = client_adopt(server, socket->fd, socket->is_kernel)))
        code = errno;
    if (!client)
        return error_from_errno(error, code, "cannot serve an NBD socket");
    client->owes_flush_error = socket->owes_flush_error;
    client->terms = (struct export_terms){
        .lun = lun,
        .size = socket->size,
        .max_payload = socket->max_payload,
        .read_only = socket->read_only,
        .structured = socket->structured,
        .block_status = socket->block_status,
    };
    return HF_OK;
}

void nbd_server_fail_next_flush(struct nbd_server *server, const struct hf_lun *lun)
{
    LIST_EACH(client, &server->clients, struct client, link)
        client->owes_flush_error |= client->terms.lun == lun;
}
