/* Receives the sockets that the last process handed over, and serves those that still fit. */
#include "service/inheritance.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

#include "nbd/handover.h"
#include "os/files.h"

static json_t *inherited;

json_t *service_inherited(const char *name)
{
    return json_object_get(inherited, name);
}

static uint64_t number_of(const json_t *socket, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(socket, name));
}

static bool flag_of(const json_t *socket, const char *name)
{
    return json_is_true(json_object_get(socket, name));
}

static bool text_is(const json_t *value, const char *text)
{
    return json_is_string(value) && strcmp(json_string_value(value), text) == 0;
}

bool inheritance_is_of(const struct service *service)
{
    return text_is(service_inherited("id"), service_destination(service)->id);
}

enum hf_status inheritance_expect_disk(struct service *service, uint64_t lun, const char *wwid,
                                       uint32_t block_size, struct hf_error *error)
{
    const enum hf_status status =
        (inheritance_is_of(service) ? hf_target_expect_idle_disk : hf_target_expect_disk)(
            service_target(service), lun, wwid, block_size);
    return status == HF_OK ? HF_OK : error_no_memory(error);
}

/* -1 when it was taken already. */
static int take_socket(json_t *socket)
{
    json_t *value = json_object_get(socket, "fd");
    const int fd = json_is_integer(value) ? (int)json_integer_value(value) : -1;
    json_integer_set(value, -1);
    return fd;
}

/* Closing is not enough while systemd has a copy. */
static void end_socket(int fd)
{
    shutdown(fd, SHUT_RDWR);
    close_indirect(&fd);
}

static enum hf_status parse(const char *bytes, size_t length, struct settings *settings,
                            struct hf_error *error)
{
    json_error_t problem;
    inherited = json_parse(bytes, strlen(bytes), &problem);
    if (!inherited && errno == ENOMEM)
        return error_no_memory(error);
    if (json_integer_value(service_inherited("version")) != 1) {
        json_decrefp(&inherited);
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "the last process left no state that this release can read; log in again");
    }
    enum hf_status status = HF_OK;
    const char *end = bytes + length;
    for (const char *name = bytes + strlen(bytes) + 1; settings && status == HF_OK && name < end;) {
        const char *value = MIN(name + strlen(name) + 1, end);
        status = settings_add(settings, name, value, error);
        name = value + strlen(value) + 1;
    }
    return status;
}

/* Empties the file: once a socket has been read from, its description is no longer true. */
static enum hf_status take_file(int file, struct settings *settings, struct hf_error *error)
{
    struct stat info;
    /* Only a memory file has seals, and no other file may be emptied. */
    if (fcntl(file, F_GET_SEALS) < 0 || fstat(file, &info) < 0 || info.st_nlink != 0)
        return error_set(error, HF_ERR_USAGE,
                         "--successor is only for a login that restarts itself");
    const size_t length = (size_t)info.st_size;
    AUTO_FREE char *bytes = calloc(1, length + 1);
    if (!bytes)
        return error_no_memory(error);
    const enum hf_status status =
        pread(file, bytes, length, 0) == info.st_size && ftruncate(file, 0) == 0
            ? parse(bytes, length, settings, error)
            : error_from_errno(error, errno, "cannot read the state of the last process");
    explicit_bzero(bytes, length);
    return status;
}

enum hf_status inheritance_from_exec(int file, struct settings *settings, struct hf_error *error)
{
    const enum hf_status status = take_file(file, settings, error);
    if (status == HF_OK)
        close(file);
    size_t index;
    json_t *socket;
    json_array_foreach(service_inherited("sockets"), index, socket)
        fcntl((int)number_of(socket, "fd"), F_SETFD, FD_CLOEXEC);
    return status;
}

/* Takes the name off the list. Returns its descriptor, or -1. */
static int claim_stored(char **names, int count, const char *name)
{
    for (int i = 0; i < count; i++) {
        if (strcmp(names[i], name) != 0)
            continue;
        sd_notifyf(0, "FDSTOREREMOVE=1\nFDNAME=%s", name);
        names[i][0] = '\0';
        return SD_LISTEN_FDS_START + i;
    }
    return -1;
}

void inheritance_from_systemd(void)
{
    AUTO_FREE char **names = NULL;
    const int count = sd_listen_fds_with_names(1, &names);
    AUTO_CLOSE const int file = claim_stored(names, count, "handover");
    if (file >= 0)
        take_file(file, NULL, NULL);

    size_t index;
    json_t *socket;
    json_array_foreach(service_inherited("sockets"), index, socket) {
        char name[32];
        snprintf(name, sizeof(name), "nbd-%" PRIu64, number_of(socket, "fd"));
        json_integer_set(json_object_get(socket, "fd"), claim_stored(names, count, name));
    }
    for (int i = 0; i < count; i++) {
        if (strncmp(names[i], "nbd-", strlen("nbd-")) == 0)
            end_socket(claim_stored(names, count, names[i]));
    }
    for (int i = 0; i < count; i++)
        free(names[i]);
}

/* Its waiting writes were meant for one disk: safety rule 3. */
static struct hf_lun *same_disk(struct service *service, const json_t *socket)
{
    struct hf_lun *lun = hf_target_find_lun(service_target(service), number_of(socket, "lun"));
    const struct hf_lun_info *disk = lun ? hf_lun_info(lun) : NULL;
    const bool fits = disk && inheritance_is_of(service) && disk->is_disk &&
                      disk->state != HF_LUN_REMOVED && disk->state != HF_LUN_STOPPED &&
                      text_is(json_object_get(socket, "wwid"), disk->wwid) &&
                      disk->block_size == number_of(socket, "block_size") &&
                      disk->size >= number_of(socket, "size") &&
                      (!disk->read_only || flag_of(socket, "disk_read_only"));
    return fits ? lun : NULL;
}

/* Takes `fd`. */
static bool serve(struct service *service, const json_t *socket, int fd)
{
    const struct nbd_socket described = {
        .fd = fd,
        .lun = number_of(socket, "lun"),
        .size = number_of(socket, "size"),
        .max_payload = (uint32_t)number_of(socket, "max_payload"),
        .is_kernel = flag_of(socket, "kernel"),
        .read_only = flag_of(socket, "read_only"),
        .structured = flag_of(socket, "structured"),
        .block_status = flag_of(socket, "block_status"),
        .owes_flush_error = flag_of(socket, "owes_flush_error"),
    };
    struct hf_lun *lun = same_disk(service, socket);
    struct hf_error error;
    if (!lun) {
        end_socket(fd);
        error_set(&error, HF_ERR_WRONG_DISK, "the disk is not as it was");
    } else if (nbd_server_take_over(service_nbd(service), &described, lun, &error) == HF_OK) {
        return true;
    }
    service_log(service, HF_LEVEL_WARNING,
                "LUN %" PRIu64 ": an NBD connection ended with the restart: %s", described.lun,
                error.message);
    return false;
}

int inheritance_serve_kernel(struct service *service, uint64_t lun)
{
    size_t index;
    json_t *socket;
    json_array_foreach(service_inherited("sockets"), index, socket) {
        const bool is_wanted = flag_of(socket, "kernel") && number_of(socket, "lun") == lun;
        const int fd = is_wanted ? take_socket(socket) : -1;
        if (fd < 0)
            continue;
        const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
        if (copy >= 0 && serve(service, socket, copy))
            return fd;
        end_socket(fd);
    }
    return -1;
}

void inheritance_serve_clients(struct service *service)
{
    size_t index;
    json_t *socket;
    json_array_foreach(service_inherited("sockets"), index, socket) {
        const int fd = flag_of(socket, "kernel") ? -1 : take_socket(socket);
        if (fd >= 0)
            serve(service, socket, fd);
    }
}

static void end_sockets(bool only_kernel)
{
    size_t index;
    json_t *socket;
    json_array_foreach(service_inherited("sockets"), index, socket) {
        if (!only_kernel || flag_of(socket, "kernel"))
            end_socket(take_socket(socket));
    }
}

void inheritance_drop_kernel(void)
{
    end_sockets(true);
}

void inheritance_discard(void)
{
    end_sockets(false);
    json_decrefp(&inherited);
}
