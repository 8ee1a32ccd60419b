#include "block/scan.h"

#include <inttypes.h>

#include "block/lun.h"
#include "scsi/luns.h"

enum {
    FIRST_ROOM = 511, /* LUNs; a longer list is asked for again */
    WELL_KNOWN_REPORT_LUNS = 0xc101,
};

void scan_request(struct path *path)
{
    path->scan.due_at = 0;
    path->scan.failures = 0;
    target_touch(path->target);
}

bool scan_is_pending(const struct path *path)
{
    return path_is_up(path) && (path->scan.state == SCAN_RUNNING || path->scan.due_at == 0);
}

static void end(struct path *path, const struct hf_error *error)
{
    struct scan *scan = &path->scan;
    struct hf_target *target = path->target;
    free(scan->command.task.data);
    scan->command.task.data = NULL;
    scan->state = error ? SCAN_FAILED : SCAN_IDLE;
    scan->has_succeeded |= !error;
    target_touch(target);
    if (!error || !path_is_up(path))
        return;
    path->error = *error;
    if (scan->failures == 0 && target->state == TARGET_OPEN)
        target_emit(target, HF_EVENT_MESSAGE, HF_LEVEL_WARNING, "%s: %s", path->portal_text,
                    error->message);
    const uint64_t pause = backoff(scan->failures++, 100 * MILLISECOND, 10 * SECOND);
    scan->due_at = MIN(scan->due_at, target_now(target) + pause);
}

static void answered(struct path_command *command);

static void ask(struct path *path, uint32_t room)
{
    struct path_command *command = &path->scan.command;
    struct task *task = &command->task;
    free(task->data);
    task->length = LUN_LIST_HEADER + room * LUN_SIZE;
    task->data = malloc(task->length);
    task->direction = HF_DATA_IN;
    cdb_report_luns(task->cdb, task->length);
    command->repeatable = true;
    command->done = answered;
    /* LUN 0's unit attentions are its own, whichever command collects them. */
    struct hf_lun *lun = lun_table_find(&path->target->luns, task->lun);
    if (!task->data || !path_send(path, lun ? &lun->nexuses[path->index] : NULL, command)) {
        struct hf_error error;
        error_no_memory(&error);
        end(path, &error);
    }
}

/* The list only adds. Whether a known LUN is still there, and how large, its probe finds out. */
static void take_list(struct path *path, const uint8_t *list, size_t length)
{
    struct hf_target *target = path->target;
    EACH_LUN(lun, target) {
        if (!path->scan.is_first)
            nexus_request_probe(&lun->nexuses[path->index], PROBE_FULL);
    }
    struct hf_error error = {0};
    const uint8_t *address;
    for (size_t i = 0; error.status == HF_OK && (address = lun_list_entry(list, length, i)); i++) {
        if (!lun_table_add(target, address))
            error_no_memory(&error);
    }
    end(path, error.status == HF_OK ? NULL : &error);
}

static void take_refusal(struct path *path)
{
    static const uint8_t only_lun_0[LUN_LIST_HEADER + LUN_SIZE] = {[3] = LUN_SIZE};
    struct path_command *command = &path->scan.command;
    const bool illegal = command->sense.key == SENSE_ILLEGAL_REQUEST;
    if (illegal && command->sense.code == ASC_INVALID_OPCODE) {
        take_list(path, only_lun_0, sizeof(only_lun_0));
    } else if (illegal && command->sense.code == ASC_LUN_NOT_SUPPORTED) {
        if (get_be16(command->task.lun) == WELL_KNOWN_REPORT_LUNS) {
            take_list(path, NULL, 0);
            return;
        }
        put_be16(command->task.lun, WELL_KNOWN_REPORT_LUNS);
        ask(path, FIRST_ROOM);
    } else {
        struct hf_error error;
        task_error(&command->task, "listing the LUNs", &error);
        end(path, &error);
    }
}

static void answered(struct path_command *command)
{
    struct path *path = command->path;
    const struct task *task = &command->task;
    struct hf_error error;
    uint32_t count;
    if (!task_succeeded(task)) {
        take_refusal(path);
    } else if (!lun_list_count(task->data, task->transferred, &count)) {
        error_set(&error, HF_ERR_PROTOCOL, "the target's list of LUNs is cut short");
        end(path, &error);
    } else if (count > MAX_LUNS) {
        error_set(&error, HF_ERR_PROTOCOL,
                  "the target lists %" PRIu32 " LUNs, and the limit is %d; map fewer to this host",
                  count, MAX_LUNS);
        end(path, &error);
    } else if (LUN_LIST_HEADER + count * LUN_SIZE > task->length) {
        ask(path, MIN(MAX_LUNS, 2 * count));
    } else {
        take_list(path, task->data, task->transferred);
    }
}

void scan_settle(struct path *path)
{
    struct scan *scan = &path->scan;
    if (!path_is_up(path) || scan->state == SCAN_RUNNING ||
        !target_is_due(path->target, scan->due_at))
        return;
    scan->state = SCAN_RUNNING;
    scan->due_at = NEVER;
    scan->is_first = scan->session_is_new;
    scan->session_is_new = false;
    memset(scan->command.task.lun, 0, LUN_SIZE);
    ask(path, FIRST_ROOM);
}
