#include "reservation/fake_lun.h"

#include <stdio.h>

struct fake fake;

static const char own_name[] = "iqn.own";
static const struct port rival = {"iqn.rival", 0, 0};

static struct deferred delivery;
static struct path_command *in_flight;
static uint32_t sessions[MAX_PATHS];

static uint32_t path_of(const struct nexus *nexus)
{
    return nexus - fake.lun->nexuses;
}

static struct port port_of(uint32_t path)
{
    return (struct port){own_name, path, sessions[path]};
}

bool nexus_is_identified(const struct nexus *nexus)
{
    return nexus->state >= NEXUS_PARKED;
}

void nexus_readmit(struct nexus *nexus)
{
    nexus->clearance = CLEARANCE_NEEDED;
    nexus->asking_stale = nexus->asking;
    loop_defer(fake.lun->target->loop, &fake.lun->settle);
}

void nexus_admit(struct nexus *nexus, bool admitted)
{
    ck_assert(nexus->asking);
    if (!nexus->asking_stale)
        nexus->clearance = admitted ? CLEARANCE_GRANTED : CLEARANCE_REFUSED;
    nexus->asking = nexus->asking_stale = false;
    loop_defer(fake.lun->target->loop, &fake.lun->settle);
}

static void seek_admissions(struct deferred *deferred)
{
    (void)deferred;
    EACH_NEXUS(nexus, fake.lun) {
        if (nexus->state == NEXUS_UNCHECKED)
            nexus->state = NEXUS_READY;
        if (!nexus->asking && nexus->clearance == CLEARANCE_NEEDED && nexus_is_identified(nexus)) {
            nexus->asking = true;
            reservation_admit(nexus);
        }
    }
}

void fake_path_down(uint32_t path)
{
    fake.lun->nexuses[path].state = NEXUS_DOWN;
    nexus_readmit(&fake.lun->nexuses[path]);
}

static void begin_session(uint32_t path)
{
    fake_path_down(path);
    sessions[path]++;
    fake.lun->nexuses[path].state = NEXUS_UNCHECKED;
}

void fake_path_up(uint32_t path)
{
    begin_session(path);
    fake_run();
}

static void deliver(struct deferred *deferred)
{
    (void)deferred;
    struct path_command *command = in_flight;
    struct task *task = &command->task;
    const uint32_t path = path_of(command->nexus);
    in_flight = NULL;
    if (task->direction == HF_DATA_OUT)
        fake.sent[task->cdb[1]]++;
    const uint32_t number = fake.commands++;
    const enum fate fate = fake.hook ? fake.hook(task, number) : FATE_ANSWERED;
    if (fate == FATE_ANSWERED || fate == FATE_LOST_AFTER)
        device_execute(&fake.device, port_of(path), task);
    if (fate == FATE_LOST_BEFORE || fate == FATE_LOST_AFTER) {
        task->outcome = TASK_IN_DOUBT;
        (fake.stays_down ? fake_path_down : begin_session)(path);
    } else if (task->status == SCSI_CHECK_CONDITION) {
        sense_parse(task->sense, task->sense_length, &command->sense);
    }
    command->done(command);
}

bool nexus_send(struct nexus *nexus, struct path_command *command)
{
    if (!nexus_is_identified(nexus))
        return false;
    ck_assert_ptr_null(in_flight);
    command->nexus = nexus;
    in_flight = command;
    loop_defer(fake.lun->target->loop, &delivery);
    return true;
}

bool task_succeeded(const struct task *task)
{
    return task->outcome == TASK_ANSWERED && task->status == SCSI_GOOD;
}

enum hf_status task_error(const struct task *task, const char *what, struct hf_error *error)
{
    return error_set(error, task->outcome == TASK_ANSWERED ? HF_ERR_IO : HF_ERR_UNREACHABLE,
                     "%s failed", what);
}

void lun_set_fenced(struct hf_lun *lun, bool fenced)
{
    lun->fenced = fenced;
}

void lun_emit(struct hf_lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...)
{
    if (type == HF_EVENT_RESERVATION)
        fake.stored = *hf_pr_standing(lun);
    fake.alarms += level == HF_LEVEL_ALARM;
    fake.warnings += level == HF_LEVEL_WARNING;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fake.last_message, sizeof(fake.last_message), format, arguments);
    va_end(arguments);
}

const struct hf_lun_info *hf_lun_info(struct hf_lun *lun)
{
    return &lun->info;
}

const struct hf_path_info *hf_target_path(struct hf_target *target, size_t path)
{
    target->report.path = (struct hf_path_info){.isid[5] = path};
    return &target->report.path;
}

bool target_is_open(const struct hf_target *target)
{
    (void)target;
    return !fake.closed;
}

static bool is_busy(void)
{
    const struct lun_reservation *reservation = &fake.lun->reservation;
    return reservation->running || !list_is_empty(&fake.lun->settle.link) ||
           (timer_is_set(&reservation->timer) &&
            reservation->timer.when <= loop_now(fake.lun->target->loop));
}

void fake_run(void)
{
    while (is_busy())
        hf_context_dispatch(fake.lun->target->context, 0);
}

static void open_lun(uint32_t paths)
{
    struct hf_target *target = calloc(1, sizeof(*target));
    ck_assert_int_eq(hf_context_new(&target->context, NULL), HF_OK);
    target->loop = context_loop(target->context);
    target->path_count = paths;
    target->options.session.login_timeout = 60 * SECOND;
    memcpy(target->options.session.initiator_name, own_name, sizeof(own_name));

    fake.lun = calloc(1, sizeof(*fake.lun) + paths * sizeof(struct nexus));
    fake.lun->target = target;
    deferred_init(&fake.lun->settle, seek_admissions);
    deferred_init(&delivery, deliver);
    reservation_open(fake.lun);
    for (uint32_t path = 0; path < paths; path++) {
        target->paths[path].index = path;
        fake.lun->nexuses[path].path = &target->paths[path];
        fake.lun->nexuses[path].lun = fake.lun;
        begin_session(path);
    }
    fake_run();
}

void fake_start(enum flavour flavour, uint32_t paths)
{
    memset(&fake, 0, sizeof(fake));
    fake.device.flavour = flavour;
    open_lun(paths);
}

void fake_stop(void)
{
    if (!fake.lun)
        return;
    struct hf_target *target = fake.lun->target;
    reservation_close(fake.lun);
    deferred_cancel(&fake.lun->settle);
    hf_context_free(target->context);
    free(target);
    free(fake.lun);
    fake.lun = NULL;
}

void fake_restart(void)
{
    const uint32_t paths = fake.lun->target->path_count;
    fake_stop();
    open_lun(paths);
    hf_pr_restore(fake.lun, &fake.stored);
    fake_run();
}

void fake_count(void)
{
    fake.commands = 0;
    memset(fake.sent, 0, sizeof(fake.sent));
}

void fake_look(void)
{
    reservation_attention(fake.lun->nexuses, &(struct sense){0});
    fake_run();
}

bool fake_can_write(uint32_t path)
{
    return nexus_is_usable(&fake.lun->nexuses[path]) && !fake.lun->fenced &&
           device_lets_write(&fake.device, port_of(path));
}

void fake_stray_arrives(uint32_t path)
{
    const struct hf_pr_request request = {.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY};
    ck_assert(device_change(&fake.device, port_of(path), request));
}

bool is_out(const struct task *task, enum hf_pr_action action)
{
    return task->direction == HF_DATA_OUT && task->cdb[1] == action;
}

enum hf_status own_request(struct hf_pr_request request)
{
    request.size = sizeof(request);
    const enum hf_status status = hf_pr_out(fake.lun, &request, &fake.error);
    fake_run();
    return status;
}

static void rival_sends(struct hf_pr_request request)
{
    request.key = RIVAL_KEY;
    ck_assert(device_change(&fake.device, rival, request));
}

void rival_registers(void)
{
    rival_sends((struct hf_pr_request){.action = HF_PR_REGISTER_IGNORE, .action_key = RIVAL_KEY});
}

void rival_reserves(enum hf_pr_type type)
{
    rival_sends((struct hf_pr_request){.action = HF_PR_RESERVE, .type = type});
}

void rival_preempts(void)
{
    rival_sends(
        (struct hf_pr_request){.action = HF_PR_PREEMPT, .type = SHARED, .action_key = OWN_KEY});
}

void fake_cluster(bool own_holds)
{
    rival_registers();
    ck_assert_int_eq(OWN(.action = HF_PR_REGISTER, .action_key = OWN_KEY), HF_OK);
    if (own_holds)
        ck_assert_int_eq(OWN(.action = HF_PR_RESERVE, .type = SHARED, .key = OWN_KEY), HF_OK);
    else
        rival_reserves(SHARED);
    fake_look();
    fake_count();
}
