/* Sends netlink requests to the kernel's NBD driver. */
#include "device/nbd_device.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/family.h>
#include <netlink/genl/genl.h>

#include "device/backend_id.h"
#include "os/files.h"

/*
 * The driver's timers, as drivers/block/nbd.c has them:
 *
 * - With NBD_ATTR_TIMEOUT 0, an old request never closes the socket or fails. Each time its timer
 *   expires the driver logs a line and, if the socket has been replaced, sends it again.
 * - That timer's period is the queue's io_timeout. It is the pause that requests in flight see
 *   after a takeover; a shorter one would flood the kernel's log during an outage.
 * - NBD_ATTR_DEAD_CONN_TIMEOUT is how long new requests wait for a socket. It has no "for ever",
 *   and is multiplied by HZ into a long.
 */
#define RESEND_PERIOD_MS         "5000"
#define DEFAULT_RESEND_PERIOD_MS "30000"
#define WAIT_FOR_SOCKET_SECONDS  MIN(LONG_MAX / 2000, 10L * 365 * 24 * 60 * 60)

/*
 * On Linux 6.12 a resize waits for every request of the device, and holds the lock of all generic
 * netlink meanwhile. A new socket needs that lock, so if the server died then, nothing could end
 * the wait but a request's failure. During a resize, therefore, requests can time out.
 */
#define RESIZE_TIMEOUT_SECONDS         25
#define RESIZE_WAIT_FOR_SOCKET_SECONDS 10

/* Linux 6.1 would cut every request to 128 KiB, and read only as far ahead. */
#define LONGEST_REQUEST_KIB "1024"
#define READ_AHEAD_KIB      "2048"

/* One request. A failure while it is being built sticks, and is reported when it is sent. */
struct call {
    struct nl_sock *socket;
    struct nl_msg *message;
    int code; /* 0, or one of libnl's negative codes */
    uint32_t replied_index;
};

#define AUTO_CALL CLEANUP(call_end)

static void call_end(struct call *call)
{
    nlmsg_free(call->message);
    nl_socket_free(call->socket);
}

static struct call call_begin(uint8_t command)
{
    struct call call = {nl_socket_alloc(), nlmsg_alloc(), -NLE_NOMEM, UINT32_MAX};
    if (!call.socket || !call.message)
        return call;
    int family = genl_connect(call.socket);
    if (family == 0)
        family = genl_ctrl_resolve(call.socket, NBD_GENL_FAMILY_NAME);
    if (family < 0)
        call.code = family;
    else if (genlmsg_put(call.message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, command,
                         NBD_GENL_VERSION))
        call.code = 0;
    return call;
}

static void put(struct call *call, int type, const void *value, size_t size)
{
    if (call->code == 0)
        call->code = nla_put(call->message, type, (int)size, value);
}

static void put_u64(struct call *call, int type, uint64_t value)
{
    put(call, type, &value, sizeof(value));
}

static void put_timeouts(struct call *call, uint64_t request_seconds, uint64_t socket_seconds)
{
    put_u64(call, NBD_ATTR_TIMEOUT, request_seconds);
    put_u64(call, NBD_ATTR_DEAD_CONN_TIMEOUT, socket_seconds);
}

static void put_socket(struct call *call, int socket)
{
    if (call->code != 0)
        return;
    struct nlattr *sockets = nla_nest_start(call->message, NBD_ATTR_SOCKETS);
    struct nlattr *item = nla_nest_start(call->message, NBD_SOCK_ITEM);
    put(call, NBD_SOCK_FD, &(uint32_t){(uint32_t)socket}, sizeof(uint32_t));
    if (!sockets || !item) {
        call->code = -NLE_NOMEM;
        return;
    }
    nla_nest_end(call->message, item);
    nla_nest_end(call->message, sockets);
}

/*
 * The index may have gone to another program, whose device is left alone. RECONFIGURE has the
 * kernel compare the identifier as well; DISCONNECT goes by the index only.
 */
static struct call call_begin_on(const char *device, uint8_t command)
{
    struct call call = call_begin(command);
    char backend[BACKEND_SIZE];
    if (!sysfs_read(device, "backend", backend, sizeof(backend)) ||
        !backend_parse(backend, &(struct backend){0})) {
        call.code = -NLE_INVAL;
        return call;
    }
    put(&call, NBD_ATTR_INDEX, &(uint32_t){nbd_device_index(device)}, sizeof(uint32_t));
    put(&call, NBD_ATTR_BACKEND_IDENTIFIER, backend, strlen(backend) + 1);
    return call;
}

static int take_reply(struct nl_msg *reply, void *user)
{
    struct call *call = user;
    struct nlattr *index = nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX);
    if (index && nla_len(index) == sizeof(uint32_t))
        call->replied_index = nla_get_u32(index);
    return NL_OK;
}

static enum hf_status call_send(struct call *call, const char *action, const char *device,
                                struct hf_error *error)
{
    if (call->code == 0)
        call->code = nl_socket_modify_cb(call->socket, NL_CB_VALID, NL_CB_CUSTOM, take_reply, call);
    if (call->code == 0)
        call->code = nl_send_auto(call->socket, call->message);
    if (call->code >= 0)
        call->code = nl_wait_for_ack(call->socket);
    if (call->code >= 0)
        return HF_OK;
    if (call->code == -NLE_PERM)
        return error_set(error, HF_ERR_PERMISSION, "cannot %s %s without CAP_SYS_ADMIN", action,
                         device);
    return error_set(error, HF_ERR_SYSTEM, "cannot %s %s: %s; the kernel's log may say more",
                     action, device, nl_geterror(call->code));
}

static enum hf_status call_send_on(struct call *call, const char *action, const char *device,
                                   struct hf_error *error)
{
    enum hf_status status = call_send(call, action, device, error);
    if (call->code == -NLE_INVAL)
        return error_set(error, HF_ERR_NOT_FOUND, "cannot %s %s: it was detached", action, device);
    return status;
}

/* Returns the highest attribute that the driver knows, or one of libnl's negative codes. */
static int find_driver(void)
{
    AUTO_CALL struct call call = call_begin(NBD_CMD_STATUS);
    struct nl_cache *families = NULL;
    int code = call.code != 0 ? call.code : genl_ctrl_alloc_cache(call.socket, &families);
    if (code < 0)
        return code;
    struct genl_family *family = genl_ctrl_search_by_name(families, NBD_GENL_FAMILY_NAME);
    code = family ? (int)genl_family_get_maxattr(family) : -NLE_OBJ_NOTFOUND;
    genl_family_put(family);
    nl_cache_free(families);
    return code;
}

/* The module has no alias by which netlink would load it. */
static void run_modprobe(void)
{
    char *arguments[] = {"modprobe", "-q", "nbd", NULL};
    pid_t pid;
    if (posix_spawn(&pid, "/sbin/modprobe", NULL, NULL, arguments, environ) == 0 ||
        posix_spawnp(&pid, "modprobe", NULL, NULL, arguments, environ) == 0)
        (void)TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
}

enum hf_status nbd_driver_load(struct hf_error *error)
{
    int code = find_driver();
    if (code == -NLE_OBJ_NOTFOUND) {
        run_modprobe();
        code = find_driver();
    }
    if (code >= NBD_ATTR_BACKEND_IDENTIFIER)
        return HF_OK;
    if (code >= 0)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "the kernel's NBD driver is older than that of Linux 5.14");
    if (code == -NLE_NOMEM)
        return error_no_memory(error);
    if (access("/sys/module/nbd", F_OK) == 0)
        return error_set(error, HF_ERR_UNSUPPORTED,
                         "the kernel's NBD driver cannot be reached from this network namespace");
    return error_set(error, HF_ERR_UNSUPPORTED, "the kernel has no NBD driver");
}

void nbd_device_path(uint32_t index, char device[DEVICE_PATH_SIZE])
{
    snprintf(device, DEVICE_PATH_SIZE, "/dev/nbd%" PRIu32, index);
}

uint32_t nbd_device_index(const char *device)
{
    return (uint32_t)strtoul(device + strlen("/dev/nbd"), NULL, 10);
}

/* Newer kernels put the read-ahead back to their default with each size. */
static enum hf_status send_size(struct call *call, const char *action, const char *device,
                                struct hf_error *error)
{
    char before[32], after[32];
    const bool is_known = sysfs_read(device, "bdi/read_ahead_kb", before, sizeof(before));
    const enum hf_status status = call_send_on(call, action, device, error);
    if (is_known && sysfs_read(device, "bdi/read_ahead_kb", after, sizeof(after)) &&
        strcmp(before, after) != 0)
        sysfs_write(device, "bdi/read_ahead_kb", before);
    return status;
}

/* A change to the queue waits for every request, so it is made while the device has no size. */
static enum hf_status make_ready(const char *device, uint64_t size, struct hf_error *error)
{
    /* Where sysfs is read-only, a takeover just takes longer. */
    sysfs_write(device, "queue/io_timeout", RESEND_PERIOD_MS);
    /*
     * A signal can interrupt a request that is partly sent. Under a scheduler it then gets another
     * tag, while its header has gone out with the old one, and the reply goes to the wrong request.
     */
    sysfs_write(device, "queue/scheduler", "none");
    sysfs_write(device, "queue/max_sectors_kb", LONGEST_REQUEST_KIB);
    sysfs_write(device, "bdi/read_ahead_kb", READ_AHEAD_KIB);
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    put_u64(&call, NBD_ATTR_SIZE_BYTES, size);
    return send_size(&call, "connect", device, error);
}

enum hf_status nbd_device_connect(const struct nbd_device_config *config, uint32_t *index,
                                  struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin(NBD_CMD_CONNECT);
    put_u64(&call, NBD_ATTR_SIZE_BYTES, 0);
    put_u64(&call, NBD_ATTR_BLOCK_SIZE_BYTES, config->block_size);
    put_u64(&call, NBD_ATTR_SERVER_FLAGS, config->flags);
    put_timeouts(&call, 0, WAIT_FOR_SOCKET_SECONDS);
    put(&call, NBD_ATTR_BACKEND_IDENTIFIER, config->backend, strlen(config->backend) + 1);
    put_socket(&call, config->socket);
    enum hf_status status = call_send(&call, "connect", "an NBD device", error);
    if (status != HF_OK)
        return status;
    if (call.replied_index == UINT32_MAX)
        return error_set(error, HF_ERR_SYSTEM, "the kernel did not name the new NBD device");

    *index = call.replied_index;
    char device[DEVICE_PATH_SIZE];
    nbd_device_path(*index, device);
    status = make_ready(device, config->size, error);
    if (status != HF_OK)
        nbd_device_disconnect(device, NULL);
    return status;
}

enum hf_status nbd_device_check(const char *device, struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    return call_send_on(&call, "use", device, error);
}

enum hf_status nbd_device_reconnect(const char *device, int socket, struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    /* A resize that was killed has left its timeouts. */
    if (sysfs_number(device, "queue/io_timeout") == RESIZE_TIMEOUT_SECONDS * UINT64_C(1000))
        put_timeouts(&call, 0, WAIT_FOR_SOCKET_SECONDS);
    put_socket(&call, socket);
    return call_send_on(&call, "reconnect", device, error);
}

static enum hf_status set_timeouts(const char *device, uint64_t request_seconds,
                                   uint64_t socket_seconds, struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    put_timeouts(&call, request_seconds, socket_seconds);
    return call_send_on(&call, "resize", device, error);
}

static bool may_resize(const char *device, const struct nbd_resize *resize)
{
    char counts[32];
    const bool is_idle =
        sysfs_read(device, "inflight", counts, sizeof(counts)) && !strpbrk(counts, "123456789");
    return getppid() == resize->server && (is_idle || !resize->only_if_idle);
}

static enum hf_status set_size(const char *device, const struct nbd_resize *resize,
                               struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    put_u64(&call, NBD_ATTR_SIZE_BYTES, resize->size);
    return may_resize(device, resize) ? send_size(&call, "resize", device, error) : HF_ERR_BUSY;
}

enum hf_status nbd_device_resize(const char *device, const struct nbd_resize *resize,
                                 struct hf_error *error)
{
    if (!may_resize(device, resize))
        return HF_ERR_BUSY;
    enum hf_status status =
        set_timeouts(device, RESIZE_TIMEOUT_SECONDS, RESIZE_WAIT_FOR_SOCKET_SECONDS, error);
    if (status != HF_OK)
        return status;
    status = set_size(device, resize, error);
    const enum hf_status restored =
        set_timeouts(device, 0, WAIT_FOR_SOCKET_SECONDS, status == HF_OK ? error : NULL);
    if (restored == HF_OK)
        sysfs_write(device, "queue/io_timeout", RESEND_PERIOD_MS);
    return status != HF_OK ? status : restored;
}

enum hf_status nbd_device_disconnect_on_close(const char *device, bool enabled,
                                              struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_RECONFIGURE);
    put_u64(&call, NBD_ATTR_CLIENT_FLAGS, enabled ? NBD_CFLAG_DISCONNECT_ON_CLOSE : 0);
    return call_send_on(&call, "detach", device, error);
}

enum hf_status nbd_device_disconnect(const char *device, struct hf_error *error)
{
    AUTO_CALL struct call call = call_begin_on(device, NBD_CMD_DISCONNECT);
    return call_send_on(&call, "disconnect", device, error);
}

void nbd_device_tidy(const char *device)
{
    if (sysfs_number(device, "pid") != 0)
        return;
    sysfs_write(device, "queue/io_timeout", DEFAULT_RESEND_PERIOD_MS);
    /* The old partitions go at the next open, which without udev might never come. */
    close_indirect(&(int){open(device, O_RDONLY | O_CLOEXEC)});
}
