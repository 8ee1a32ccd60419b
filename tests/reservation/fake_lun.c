#include "reservation/fake_lun.h"

#include <stdio.h>

#include "reservation/job.h"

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

uint32_t lun_path_count(const struct lun *lun)
{
    return lun->path_count;
}

struct nexus *lun_nexus(struct lun *lun, uint32_t path)
{
    return &lun->nexuses[path];
}

const struct path *nexus_path(const struct nexus *nexus)
{
    return &nexus->path;
}

bool nexus_is_active(const struct nexus *nexus)
{
    return nexus->state == NEXUS_READY;
}

bool nexus_is_admitted(const struct nexus *nexus)
{
    return nexus->admission == ADMISSION_GRANTED && nexus_is_identified(nexus);
}

bool nexus_is_usable(const struct nexus *nexus)
{
    return nexus_is_active(nexus) && nexus_is_admitted(nexus);
}

bool nexus_is_failing(const struct nexus *nexus)
{
    return nexus->failing;
}

bool nexus_awaits_admission(const struct nexus *nexus)
{
    return nexus->asking;
}

bool nexus_admission_is_current(const struct nexus *nexus)
{
    return nexus->asking && !nexus->asking_stale;
}

void nexus_readmit(struct nexus *nexus)
{
    nexus->admission = ADMISSION_NEEDED;
    nexus->asking_stale = nexus->asking;
    loop_defer(fake.pr->loop, &fake.lun->settle);
}

void nexus_admit(struct nexus *nexus, bool admitted)
{
    if (!nexus->asking)
        ck_abort_msg("an admission that nobody asked for");
    if (!nexus->asking_stale)
        nexus->admission = admitted ? ADMISSION_GRANTED : ADMISSION_REFUSED;
    nexus->asking = nexus->asking_stale = false;
    loop_defer(fake.pr->loop, &fake.lun->settle);
}

void nexus_seek_proof(struct nexus *nexus, struct doubt *doubt)
{
    (void)nexus;
    doubt->since = 0;
}

static void seek_admissions(struct deferred *deferred)
{
    (void)deferred;
    for (uint32_t path = 0; path < fake.lun->path_count; path++) {
        struct nexus *nexus = &fake.lun->nexuses[path];
        if (nexus->state == NEXUS_UNCHECKED)
            nexus->state = NEXUS_READY;
        if (!nexus->asking && nexus->admission == ADMISSION_NEEDED && nexus_is_identified(nexus)) {
            nexus->asking = true;
            reservation_admit(fake.pr, nexus);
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
    fake.lun->nexuses[path].path.logins++;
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
    const uint32_t path = path_of(command->listener);
    in_flight = NULL;
    if (task->direction == HF_DATA_OUT)
        fake.sent[task->cdb[1]]++;
    const uint32_t number = fake.commands++;
    const enum fate fate = fake.hook ? fake.hook(task, number) : FATE_ANSWERED;
    if (fate == FATE_ANSWERED || fate == FATE_LOST_AFTER)
        device_execute(fake.behind[path] ?: &fake.device, port_of(path), task);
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
    if (in_flight)
        ck_abort_msg("two commands at once");
    command->listener = nexus;
    in_flight = command;
    loop_defer(fake.pr->loop, &delivery);
    return true;
}

/* These three stand in for holder_login.c, which needs a network. */
void pr_write_as(struct pr_job *job, const uint8_t isid[ISID_SIZE], pr_step *next)
{
    uint8_t data[24 + PR_MAX_TRANSPORT_ID];
    job->command = (struct path_command){.task.data = data};
    pr_out_encode(&job->request, job->command.task.cdb, data);
    device_execute(&fake.device, (struct port){own_name, isid[5], 0}, &job->command.task);
    job->command.task.data = NULL;
    fake.holder_logins++;
    pr_take_answer(job);
    next(job);
}

void pr_replace_session(struct pr_job *job, pr_step *next)
{
    begin_session(path_of(job->nexus));
    next(job);
}

void fake_next_session_inherits(uint32_t path, struct registration *registration)
{
    registration->port = (struct port){own_name, path, sessions[path] + 1};
}

void pr_end_holder_login(struct pr_job *job)
{
    (void)job;
}

void lun_end_fenced_sessions(struct lun *lun)
{
    (void)lun;
}

void lun_fence_with_grace(struct lun *lun, uint64_t grace)
{
    (void)grace;
    lun->fenced = true;
}

void lun_set_fenced(struct lun *lun, bool fenced)
{
    lun->fenced = fenced;
}

void lun_emit(struct lun *lun, enum hf_event_type type, enum hf_level level, const char *format,
              ...)
{
    (void)lun;
    if (type == HF_EVENT_RESERVATION) {
        fake.stored = fake.pr->registration;
        fake.stored_history = fake.pr->history;
        reservation_set_storing(fake.pr, fake.stores_slowly);
    }
    fake.alarms += level == HF_LEVEL_ALARM;
    fake.warnings += level == HF_LEVEL_WARNING;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fake.last_message, sizeof(fake.last_message), format, arguments);
    va_end(arguments);
}

const struct hf_lun_info *lun_info(struct lun *lun)
{
    return &lun->info;
}

bool lun_is_open(const struct lun *lun)
{
    (void)lun;
    return true;
}

static bool is_busy(void)
{
    const struct reservation *reservation = fake.pr;
    const bool runs =
        reservation->running && !(reservation->running->after_storing && reservation->storing);
    return runs || !list_is_empty(&fake.lun->settle.link) ||
           (timer_is_set(&reservation->timer) &&
            reservation->timer.when <= loop_now(fake.pr->loop));
}

void fake_run(void)
{
    while (is_busy())
        hf_context_dispatch(fake.context, 0);
}

static void open_lun(uint32_t paths)
{
    static const char *const vendors[] = {
        [LIKE_LIO] = "LIO-ORG", [LIKE_TGT] = "IET", [LIKE_SPDK] = "INTEL"};
    ck_assert_int_eq(hf_context_new(&fake.context, NULL), HF_OK);
    fake.options.session.login_timeout = fake.options.session.command_timeout = 60 * SECOND;
    memcpy(fake.options.session.initiator_name, own_name, sizeof(own_name));

    fake.lun = calloc(1, sizeof(*fake.lun) + paths * sizeof(struct nexus));
    fake.lun->path_count = paths;
    fake.lun->info.vendor = vendors[fake.device.flavour];
    fake.pr = calloc(1, sizeof(*fake.pr));
    deferred_init(&fake.lun->settle, seek_admissions);
    deferred_init(&delivery, deliver);
    reservation_open(fake.pr, fake.lun, context_loop(fake.context), &fake.options);
    for (uint32_t path = 0; path < paths; path++) {
        fake.lun->nexuses[path].path =
            (struct path){.index = path, .state = PATH_DOWN, .isid[5] = path};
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
    reservation_close(fake.pr);
    deferred_cancel(&fake.lun->settle);
    hf_context_free(fake.context);
    free(fake.pr);
    free(fake.lun);
    fake.lun = NULL;
}

void fake_restart(void)
{
    const uint32_t paths = fake.lun->path_count;
    fake_stop();
    open_lun(paths);
    reservation_restore_history(fake.pr, &fake.stored_history);
    reservation_restore(fake.pr, &fake.stored);
    fake_run();
}

void fake_count(void)
{
    fake.commands = 0;
    memset(fake.sent, 0, sizeof(fake.sent));
}

void fake_ask_again(void)
{
    for (uint32_t path = 0; path < fake.lun->path_count; path++) {
        if (fake.lun->nexuses[path].admission == ADMISSION_REFUSED)
            nexus_readmit(&fake.lun->nexuses[path]);
    }
    fake_run();
}

void fake_look(void)
{
    reservation_attention(fake.pr, fake.lun->nexuses, &(struct sense){0});
    fake_run();
}

bool fake_can_write(uint32_t path)
{
    return nexus_is_usable(&fake.lun->nexuses[path]) && !fake.lun->fenced &&
           device_lets_write(&fake.device, port_of(path));
}

void fake_late_register_arrives(uint32_t path)
{
    const struct hf_pr_request request = {.action = HF_PR_REGISTER_IGNORE, .action_key = OWN_KEY};
    ck_assert(device_change(&fake.device, port_of(path), request));
}

bool is_out(const struct task *task, enum hf_pr_action action)
{
    return task->direction == HF_DATA_OUT && task->cdb[1] == action;
}

enum hf_status own_query(enum hf_pr_query query, struct hf_pr_report **report)
{
    return WAIT_FOR(fake.context, &fake.error, reservation_in, fake.pr, query, report);
}

enum hf_status own_request(struct hf_pr_request request)
{
    request.size = sizeof(request);
    const enum hf_status status =
        pr_out_check(&request, &fake.error) == HF_OK
            ? WAIT_FOR(fake.context, &fake.error, reservation_out, fake.pr, &request)
            : HF_ERR_USAGE;
    fake_run();
    return status;
}

enum hf_status own_test(uint32_t tests)
{
    const enum hf_status status =
        WAIT_FOR(fake.context, &fake.error, reservation_test, fake.pr, tests);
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
