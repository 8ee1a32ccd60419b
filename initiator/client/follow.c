/* Watches a login's list of LUNs, and tells systemd how the attaching goes. */
#include "client/follow.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include <systemd/sd-daemon.h>

#include "client/attach.h"
#include "client/attach_lock.h"
#include "client/control_client.h"
#include "client/forced_detach.h"
#include "client/login_status.h"
#include "client/served_device.h"
#include "config/other_initiator.h"
#include "device/disconnect.h"
#include "device/systemctl.h"
#include "os/progress.h"

/* As long as systemd waits for a device, by default. Until then, people cannot log in. */
#define BOOT_WAIT (90 * SECOND)
/* A target announces a new LUN only in answer to a command, if at all. */
#define RESCAN_INTERVAL (10 * SECOND)

enum {
    LUN_KEY_SIZE = 24
};

struct follower {
    const struct destination *destination;
    json_t *handled; /* WWIDs by LUN. Each is attached once, so that `holdfast detach` lasts */
    uint64_t login_pid;
    bool has_attached, was_late, is_ready, has_given_up;
    uint64_t began, rescan_at;
    uint64_t stalled_since; /* during a shutdown; NEVER while all is well */
    struct hf_error complaint;
};

static bool is_wanted(const struct follower *follower, uint64_t lun)
{
    return !follower->destination->has_lun || lun == follower->destination->lun;
}

static enum hf_status attach_one(const struct destination *destination, const json_t *login,
                                 const json_t *lun, struct hf_error *error)
{
    AUTO_ATTACH_LOCK struct attach_lock lock = {0};
    char device[DEVICE_PATH_SIZE];
    enum hf_status status = other_initiator_check(destination, error);
    if (status == HF_OK)
        status = attach_lock_take(&lock, destination->id, error);
    if (status == HF_OK)
        status = attach_listed_disk(destination, login, lun, device, error);
    if (status != HF_OK)
        return status;
    puts(device);
    fflush(stdout);
    return HF_OK;
}

/* A failure is tried again in the next round. */
static enum hf_status attach_new_disks(struct follower *follower, const json_t *login,
                                       struct hf_error *error)
{
    enum hf_status status = HF_OK;
    const json_t *luns = json_object_get(login, "luns");
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        const uint64_t number = number_at(lun, "lun");
        json_t *wwid = json_object_get(lun, "wwid");
        char key[LUN_KEY_SIZE];
        snprintf(key, sizeof(key), "%" PRIu64, number);
        if (!status_is_any_disk(lun) || !is_wanted(follower, number)) {
            json_object_del(follower->handled, key);
        } else if (!json_equal(json_object_get(follower->handled, key), wwid)) {
            struct hf_error why;
            if (attach_one(follower->destination, login, lun, &why) == HF_OK)
                json_object_set(follower->handled, key, wwid);
            else
                status = error_set(error, why.status, "%s", why.message);
        }
    }
    return status;
}

/* A new process takes the devices over. If there are none, they went with a logout. */
static void notice_new_login(struct follower *follower, const json_t *login)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    if (number_at(login, "pid") == follower->login_pid ||
        attachments_of(follower->destination, &list, NULL) != HF_OK)
        return;
    follower->login_pid = number_at(login, "pid");
    size_t alive = 0;
    for (size_t i = 0; i < list.count; i++)
        alive += !attachment_is_cut_off(&list.items[i]);
    if (alive == 0)
        json_object_clear(follower->handled);
}

/* The lines of fstab and crypttab that have given up on their devices get another turn. */
static void start_late_mounts(void)
{
    static const char *const targets[] = {"remote-cryptsetup.target", "remote-fs.target"};
    for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
        bool is_enabled = false;
        struct hf_error error;
        if (systemd_is_enabled(targets[i], &is_enabled, &error) != HF_OK ||
            (is_enabled && systemd_start(targets[i], &error) != HF_OK))
            notice("warning: %s", error.message);
    }
}

/* NULL when the login does not answer. */
static json_t *ask_login(struct follower *follower)
{
    const char *login_id = follower->destination->id;
    if (clock_now() >= follower->rescan_at) {
        client_call(login_id, "rescan", NULL, LOCAL_PATIENCE, NULL, NULL, NULL);
        follower->rescan_at = clock_now() + RESCAN_INTERVAL;
    }
    json_t *login = NULL;
    client_call(login_id, "status", NULL, LOCAL_PATIENCE, &login, NULL, NULL);
    return login;
}

static enum hf_status catch_up(struct follower *follower, const json_t *login,
                               struct hf_error *error)
{
    if (!has_text_at(login, "state", "serving")) {
        follower->was_late = true;
        return error_set(error, HF_ERR_UNREACHABLE, "waiting for the login to %s",
                         follower->destination->url);
    }

    notice_new_login(follower, login);
    const enum hf_status status = attach_new_disks(follower, login, error);
    if (!follower->has_attached && follower->was_late && getenv("NOTIFY_SOCKET"))
        start_late_mounts();
    follower->has_attached = true;
    return status;
}

static void report(struct follower *follower, const struct hf_error *outcome)
{
    if (outcome->status != HF_OK && strcmp(outcome->message, follower->complaint.message) != 0)
        notice("%s", outcome->message);
    follower->complaint = *outcome;
    if (outcome->status != HF_OK)
        sd_notifyf(0, "STATUS=%s", outcome->message);
    else
        sd_notifyf(0, "STATUS=Disks attached: %zu", json_object_size(follower->handled));

    if (!follower->is_ready &&
        (follower->has_attached || clock_now() - follower->began > BOOT_WAIT))
        follower->is_ready = sd_notify(0, "READY=1") >= 0;
}

static bool is_waiting(const struct attachment *attachment, const void *login)
{
    return !status_is_serving(login, attachment->lun);
}

/*
 * systemd unmounts the lines with _netdev before it stops anything of Holdfast's. Held I/O would
 * keep those unmounts, and the shutdown, waiting without end for a target that is gone.
 */
static void bound_shutdown(struct follower *follower, const json_t *login)
{
    AUTO_ATTACHMENTS struct attachments list = {0};
    if (follower->has_given_up || attachments_of(follower->destination, &list, NULL) != HF_OK)
        return;
    attachments_keep(&list, is_waiting, login);
    const bool is_stalled = list.count > 0 && systemd_is_stopping();
    follower->stalled_since = is_stalled ? MIN(follower->stalled_since, clock_now()) : NEVER;
    if (!is_stalled || clock_now() - follower->stalled_since < follower->destination->timeout)
        return;

    follower->has_given_up = true;
    for (size_t i = 0; i < list.count; i++) {
        struct hf_error error;
        notice("warning: the shutdown waits no longer for the target, so writes to %s are lost",
               list.items[i].device);
        if (served_device_cut(&list.items[i], &error) != HF_OK)
            notice("warning: %s", error.message);
    }
}

static bool is_told_to_stop(const sigset_t *signals)
{
    return sigtimedwait(signals, NULL, &(struct timespec){.tv_sec = 1}) > 0;
}

enum hf_status follow_target(const struct destination *destination, struct hf_error *error)
{
    json_auto_t *handled = json_object();
    if (!handled)
        return error_no_memory(error);
    struct follower follower = {
        .destination = destination,
        .handled = handled,
        .began = clock_now(),
        .rescan_at = clock_now() + RESCAN_INTERVAL,
        .stalled_since = NEVER,
    };
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    do {
        json_auto_t *login = ask_login(&follower);
        struct hf_error outcome = {0};
        catch_up(&follower, login, &outcome);
        report(&follower, &outcome);
        bound_shutdown(&follower, login);
    } while (!is_told_to_stop(&signals));

    AUTO_ATTACHMENTS struct attachments list = {0};
    const enum hf_status status = attachments_of(destination, &list, error);
    return status != HF_OK || list.count == 0 ? status
                                              : detach_by_force(&list, destination->timeout, error);
}
