/* REPORT LUNS on one path, and what its answer adds to the table. */
#include "target/scan.h"

#include <inttypes.h>

#include "scsi/cdb.h"
#include "scsi/luns.h"
#include "target/lun.h"

enum {
    FIRST_ROOM = 511, /* LUNs; a longer list is asked for again */
    WELL_KNOWN_REPORT_LUNS = 0xc101,
};

void scan_init(struct scan *scan, struct hf_target *target, struct path *path)
{
    scan->target = target;
    scan->path = path;
}

void scan_new_session(struct scan *scan)
{
    scan->session_is_new = true;
    scan_request(scan);
}

void scan_request(struct scan *scan)
{
    scan->due_at = 0;
    scan->failures = 0;
    waker_wake(&scan->target->waker);
}

bool scan_is_pending(const struct scan *scan)
{
    return path_is_up(scan->path) && (scan->state == SCAN_RUNNING || scan->due_at == 0);
}

static void end(struct scan *scan, const struct hf_error *error)
{
    struct hf_target *target = scan->target;
    free(scan->command.task.data);
    scan->command.task.data = NULL;
    scan->state = error ? SCAN_FAILED : SCAN_IDLE;
    scan->has_succeeded |= !error;
    waker_wake(&target->waker);
    if (!error || !path_is_up(scan->path))
        return;
    path_note_error(scan->path, error);
    if (scan->failures == 0 && target->state == TARGET_OPEN)
        paths_emit(&target->paths, HF_EVENT_MESSAGE, HF_LEVEL_WARNING, "%s: %s",
                   scan->path->portal_text, error->message);
    const uint64_t pause = backoff(scan->failures++, 100 * MILLISECOND, 10 * SECOND);
    scan->due_at = MIN(scan->due_at, target_now(target) + pause);
}

/* LUN 0's unit attentions are its own, whichever command collects them. */
static void sensed(struct path_command *command)
{
    const struct scan *scan = CONTAINER_OF(command, struct scan, command);
    struct hf_lun *lun = lun_table_find(&scan->target->luns, command->task.lun);
    if (lun)
        lun_notice_sense(lun->block, scan->path, &command->sense);
}

static void answered(struct path_command *command);

static void ask(struct scan *scan, uint32_t room)
{
    struct path_command *command = &scan->command;
    struct task *task = &command->task;
    free(task->data);
    task->length = LUN_LIST_HEADER + room * LUN_SIZE;
    task->data = malloc(task->length);
    task->direction = HF_DATA_IN;
    cdb_report_luns(task->cdb, task->length);
    command->repeatable = true;
    command->done = answered;
    command->sensed = sensed;
    if (!task->data || !path_send(scan->path, command)) {
        struct hf_error error;
        error_no_memory(&error);
        end(scan, &error);
    }
}

/* The list only adds. Whether a known LUN is still there, and how large, its probe finds out. */
static void take_list(struct scan *scan, const uint8_t *list, size_t length)
{
    struct hf_target *target = scan->target;
    EACH_LUN(lun, target) {
        if (!scan->is_first)
            lun_reprobe(lun->block, scan->path);
    }
    struct hf_error error = {0};
    const uint8_t *address;
    for (size_t i = 0; error.status == HF_OK && (address = lun_list_entry(list, length, i)); i++) {
        if (!lun_table_add(target, address))
            error_no_memory(&error);
    }
    end(scan, error.status == HF_OK ? NULL : &error);
}

/* A target from before REPORT LUNS has at most eight, and INQUIRY tells which. */
static void take_first_luns(struct scan *scan)
{
    enum {
        COUNT = 8
    };
    uint8_t list[LUN_LIST_HEADER + COUNT * LUN_SIZE] = {[3] = COUNT * LUN_SIZE};
    for (size_t i = 0; i < COUNT; i++)
        list[LUN_LIST_HEADER + i * LUN_SIZE + 1] = (uint8_t)i;
    take_list(scan, list, sizeof(list));
}

static void take_refusal(struct scan *scan)
{
    struct path_command *command = &scan->command;
    const bool illegal = command->sense.key == SENSE_ILLEGAL_REQUEST;
    if (illegal && command->sense.code != ASC_LUN_NOT_SUPPORTED) {
        take_first_luns(scan);
    } else if (illegal) {
        if (get_be16(command->task.lun) == WELL_KNOWN_REPORT_LUNS) {
            take_list(scan, NULL, 0);
            return;
        }
        put_be16(command->task.lun, WELL_KNOWN_REPORT_LUNS);
        ask(scan, FIRST_ROOM);
    } else {
        struct hf_error error;
        task_error(&command->task, "listing the LUNs", &error);
        end(scan, &error);
    }
}

static void answered(struct path_command *command)
{
    struct scan *scan = CONTAINER_OF(command, struct scan, command);
    const struct task *task = &command->task;
    struct hf_error error;
    uint32_t count;
    if (!task_succeeded(task)) {
        take_refusal(scan);
    } else if (!lun_list_count(task->data, task->transferred, &count)) {
        error_set(&error, HF_ERR_PROTOCOL, "the target's list of LUNs is cut short");
        end(scan, &error);
    } else if (count > MAX_LUNS) {
        error_set(&error, HF_ERR_PROTOCOL,
                  "the target lists %" PRIu32 " LUNs, and the limit is %d; map fewer to this host",
                  count, MAX_LUNS);
        end(scan, &error);
    } else if (LUN_LIST_HEADER + count * LUN_SIZE > task->length) {
        ask(scan, MIN(MAX_LUNS, 2 * count));
    } else {
        take_list(scan, task->data, task->transferred);
    }
}

void scan_settle(struct scan *scan)
{
    if (!path_is_up(scan->path) || scan->state == SCAN_RUNNING ||
        !waker_is_due(&scan->target->waker, scan->due_at))
        return;
    scan->state = SCAN_RUNNING;
    scan->due_at = NEVER;
    scan->is_first = scan->session_is_new;
    scan->session_is_new = false;
    memset(scan->command.task.lun, 0, LUN_SIZE);
    ask(scan, FIRST_ROOM);
}
