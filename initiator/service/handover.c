/* Packs a login's NBD sockets, and sends them to its successor. */
#include "service/handover.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <systemd/sd-daemon.h>

#include "nbd/handover.h"
#include "os/files.h"

#define STORE_LIMIT_US 5000000

enum hf_status handover_program(char path[PATH_MAX], struct hf_error *error)
{
    static const char replaced[] = " (deleted)";
    const ssize_t length = readlink("/proc/self/exe", path, PATH_MAX - 1);
    if (length < 0)
        return error_from_errno(error, errno, "cannot find the login's program");
    path[length] = '\0';
    char *mark = strrchr(path, ' ');
    if (mark && strcmp(mark, replaced) == 0)
        *mark = '\0';
    return access(path, X_OK) == 0 ? HF_OK : error_from_errno(error, errno, "cannot run %s", path);
}

static json_t *socket_json(const struct nbd_socket *socket, const struct hf_lun_info *disk)
{
    return json_pack("{s:i, s:I, s:I, s:I, s:b, s:b, s:b, s:b, s:b, s:s, s:I, s:b}", "fd",
                     socket->fd, "lun", (json_int_t)socket->lun, "size", (json_int_t)socket->size,
                     "max_payload", (json_int_t)socket->max_payload, "kernel", socket->is_kernel,
                     "read_only", socket->read_only, "structured", socket->structured,
                     "block_status", socket->block_status, "owes_flush_error",
                     socket->owes_flush_error, "wwid", disk->wwid, "block_size",
                     (json_int_t)disk->block_size, "disk_read_only", disk->read_only);
}

static json_t *sockets_json(struct service *service)
{
    json_t *sockets = json_array();
    struct nbd_socket socket;
    for (size_t i = 0; nbd_server_socket(service_nbd(service), i, &socket); i++) {
        struct hf_lun *lun = hf_target_find_lun(service_target(service), socket.lun);
        if (json_array_append_new(sockets, socket_json(&socket, hf_lun_info(lun))) < 0)
            json_decrefp(&sockets);
    }
    return sockets;
}

static bool put_text(int file, const char *text)
{
    const size_t size = strlen(text) + 1;
    return write(file, text, size) == (ssize_t)size;
}

/* Not as JSON, whose copies of a secret could not be wiped. */
static bool put_settings(int file, const struct destination *destination)
{
    for (size_t i = 0; i < destination->settings.count; i++) {
        const struct setting *item = &destination->settings.items[i];
        if (!put_text(file, item->name) || !put_text(file, item->value))
            return false;
    }
    return put_text(file, "initiator-name") && put_text(file, destination->initiator_name);
}

enum hf_status handover_pack(struct handover *handover, enum handover_way way,
                             struct service *service, json_t *state, struct hf_error *error)
{
    if (json_object_set_new(state, "sockets", sockets_json(service)) < 0)
        return error_no_memory(error);
    AUTO_FREE char *line = json_line(state, JSON_COMPACT);
    if (!line)
        return error_no_memory(error);
    AUTO_CLOSE int file = memfd_create("holdfast-handover", MFD_CLOEXEC);
    if (file < 0 || !put_text(file, line) ||
        (way == HANDOVER_BY_EXEC && !put_settings(file, service_destination(service))))
        return error_from_errno(error, errno, "cannot write down the login's state");
    nbd_server_let_go(service_nbd(service));
    *handover = (struct handover){.way = way, .file = take_fd(&file), .state = json_incref(state)};
    return HF_OK;
}

/* -1 past the end. */
static int socket_at(const struct handover *handover, size_t index)
{
    const json_t *socket = json_array_get(json_object_get(handover->state, "sockets"), index);
    return socket ? (int)json_integer_value(json_object_get(socket, "fd")) : -1;
}

static enum hf_status send_by_exec(const struct handover *handover, const char *url, int lock,
                                   struct hf_error *error)
{
    char program[PATH_MAX];
    const enum hf_status status = handover_program(program, error);
    if (status != HF_OK)
        return status;
    for (size_t i = 0; socket_at(handover, i) >= 0; i++)
        fcntl(socket_at(handover, i), F_SETFD, 0);
    fcntl(handover->file, F_SETFD, 0);
    fcntl(lock, F_SETFD, 0);
    char file[16];
    snprintf(file, sizeof(file), "%d", handover->file);
    /* The URL is for the process list. */
    execl(program, "holdfast", "--successor", file, url, NULL);
    return error_from_errno(error, errno, "cannot run %s", program);
}

static void store(int fd, const char *name)
{
    char message[64];
    snprintf(message, sizeof(message), "FDSTORE=1\nFDNAME=%s", name);
    sd_pid_notify_with_fds(0, 0, message, &fd, 1);
}

/* A socket that systemd does not keep closes, as it would have with a kill. */
static void send_by_systemd(const struct handover *handover)
{
    for (size_t i = 0; socket_at(handover, i) >= 0; i++) {
        char name[32];
        snprintf(name, sizeof(name), "nbd-%d", socket_at(handover, i));
        store(socket_at(handover, i), name);
    }
    store(handover->file, "handover");
    sd_notify_barrier(0, STORE_LIMIT_US);
}

enum hf_status handover_send(struct handover *handover, const struct destination *destination,
                             const struct login_lock *lock, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    if (handover->way == HANDOVER_BY_EXEC && !handover->is_called_off)
        status = send_by_exec(handover, destination->url, lock->fd, error);
    else if (!handover->is_called_off)
        send_by_systemd(handover);
    for (size_t i = 0; socket_at(handover, i) >= 0; i++)
        close(socket_at(handover, i));
    close(handover->file);
    json_decref(handover->state);
    return status;
}
