/* Takes the stacks on several devices down together, as an array or a volume may span them. */
#include "client/forced_detach.h"

#include <poll.h>

#include "client/served_device.h"
#include "device/detach_steps.h"
#include "device/io_wait.h"
#include "device/systemctl.h"
#include "device/udev.h"
#include "os/progress.h"

/* As long as systemd gives a service to stop, by default. */
#define SHUTDOWN_WAIT (90 * SECOND)

enum {
    PAUSE_MS = 250
};

static bool is_stalled(const struct attachment *attachment)
{
    return device_has_requests(attachment->device) || served_device_is_waiting(attachment);
}

/* Returns whether it cut any. */
static bool cut_those(const struct attachments *devices, bool (*test)(const struct attachment *),
                      const char *reason)
{
    bool has_cut = false;
    for (size_t i = 0; i < devices->count; i++) {
        const struct attachment *attachment = &devices->items[i];
        if (!attachment_exists(attachment) || !test(attachment))
            continue;
        notice("warning: %s %s, so writes that wait for it are lost", reason, attachment->device);
        struct hf_error error;
        has_cut |= served_device_cut(attachment, &error) == HF_OK;
    }
    return has_cut;
}

/* A device that stalls is cut off, so that the others, and a mirror's other half, are written out.
 */
static enum hf_status run_past_stalls(const struct attachments *devices, uint64_t patience,
                                      helper_fn *step, uint64_t *flush_code, struct hf_error *error)
{
    const struct device_work work = {devices->items, devices->count, patience, NULL, NULL};
    for (size_t stalls = 0;; stalls++) {
        uint64_t code = 0;
        const enum hf_status status = device_work_run(&work, step, &code, error);
        *flush_code = code != 0 ? code : *flush_code;
        if (status != HF_ERR_TIMEOUT || stalls == devices->count ||
            !cut_those(devices, is_stalled, "the target does not answer for"))
            return status;
    }
}

/*
 * udev opens a volume for a moment. And at shutdown, nothing stops the users of a file system that
 * lacks _netdev before this runs, but they are being stopped at the same time.
 */
static enum hf_status outwait_users(const struct attachments *devices, uint64_t patience,
                                    uint64_t *flush_code, struct hf_error *error)
{
    const bool is_shutdown = systemd_is_stopping();
    struct wait wait = wait_begin(is_shutdown ? SHUTDOWN_WAIT : MAX(patience, BRIEF_USE));
    uint64_t excused = clock_now();
    enum hf_status status = HF_ERR_BUSY;
    while (status == HF_ERR_BUSY && clock_now() - excused < BRIEF_USE &&
           wait_continues(&wait, "the devices' users to end")) {
        const bool has_excuse = udev_is_busy() || (is_shutdown && systemd_has_other_work());
        poll(NULL, 0, PAUSE_MS);
        status = run_past_stalls(devices, patience, step_take_down, flush_code, error);
        excused = has_excuse ? clock_now() : excused;
    }
    if (status != HF_ERR_BUSY || !is_shutdown)
        return status;
    notice("warning: %s; its file systems become read-only, if they can", error->message);
    return run_past_stalls(devices, patience, step_make_read_only, flush_code, error);
}

enum hf_status detach_by_force(const struct attachments *devices, uint64_t patience,
                               struct hf_error *error)
{
    cut_those(devices, served_device_is_orphan, "no process serves");
    uint64_t flush_code = 0;
    struct hf_error why;
    enum hf_status status = run_past_stalls(devices, patience, step_take_down, &flush_code, &why);
    if (status == HF_ERR_BUSY)
        status = outwait_users(devices, patience, &flush_code, &why);
    if (status == HF_ERR_BUSY)
        notice("warning: %s, and its users will get I/O errors", why.message);
    else if (status != HF_OK)
        notice("warning: %s; writes that are not yet on the disk are lost", why.message);
    warn_unflushed(devices->count == 1 ? devices->items->device : "a device", flush_code);

    status = HF_OK;
    for (size_t i = 0; i < devices->count; i++) {
        if (served_device_cut(&devices->items[i], &why) != HF_OK)
            status = error_set(error, why.status, "%s", why.message);
    }
    return status;
}
