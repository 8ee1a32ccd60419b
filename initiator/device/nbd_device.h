/*
 * The kernel's NBD devices, over netlink. Any of these calls may wait for I/O on some device, so
 * the process that serves one makes them in a helper process.
 */
#pragma once

#include "base/error.h"
#include "device/sysfs.h"

struct nbd_device_config {
    int socket;
    uint64_t size;
    uint32_t block_size;
    uint16_t flags; /* NBD's transmission flags */
    const char *backend;
};

struct nbd_resize {
    uint64_t size;
    pid_t server; /* the caller's parent, which answers the device's requests */
    bool only_if_idle;
};

/* Loads the module if need be. HF_ERR_UNSUPPORTED, with the reason, when there is no driver. */
enum hf_status nbd_driver_load(struct hf_error *error);

/* The kernel picks the index. */
enum hf_status nbd_device_connect(const struct nbd_device_config *config, uint32_t *index,
                                  struct hf_error *error);
void nbd_device_path(uint32_t index, char device[DEVICE_PATH_SIZE]);
uint32_t nbd_device_index(const char *device);

/*
 * The rest fail with HF_ERR_NOT_FOUND for a device that was disconnected. For one that is still
 * open, that takes a driver that clears NBD_RT_BOUND as it disconnects, which older ones do not.
 */
enum hf_status nbd_device_check(const char *device, struct hf_error *error);
/* While the old socket is alive the kernel closes the new one, and still reports success. */
enum hf_status nbd_device_reconnect(const char *device, int socket, struct hf_error *error);
/* HF_ERR_BUSY when this is not the moment. */
enum hf_status nbd_device_resize(const char *device, const struct nbd_resize *resize,
                                 struct hf_error *error);
/* Whether the kernel disconnects the device when its last user closes it. */
enum hf_status nbd_device_disconnect_on_close(const char *device, bool enabled,
                                              struct hf_error *error);
/* Fails all waiting I/O. Shut the socket down first: this waits for room in it. */
enum hf_status nbd_device_disconnect(const char *device, struct hf_error *error);
/* Leaves a device that is disconnected and closed as the next program expects to find it. */
void nbd_device_tidy(const char *device);
