/* The fake array's sessions: what net/link.h, net/discover.h and session/session.h promise. */
#include "fake/fake.h"
#include "net/discover.h"
#include "net/options.h"
#include "net/send_targets.h"
#include "unit/unit.h"

struct fake_array fake;

struct link {
    struct session_config config;
    struct session_events events;
    struct session_status status;
    unsigned portal;
    uint64_t gives_up_at;
    bool leaving, failing;
    struct task *withdrawn;
    struct list tasks, managements, member;
};

/* A write of a failed session that has yet to reach the disk. */
struct stale_write {
    struct task task;
    unsigned portal;
    int32_t group;
    uint8_t isid[ISID_SIZE];
    struct list member;
    uint8_t data[];
};

struct discoverer {
    struct portal asked;
    uint64_t gives_up_at;
    struct hf_discovery **result;
    hf_done_fn *done;
    void *user;
    struct list member;
};

static struct list links, stale_writes, discoverers;

static struct link *link_of(const struct session *session)
{
    return (struct link *)session;
}

static bool is_up(const struct link *link)
{
    return link->status.state == HF_PATH_UP || link->status.state == HF_PATH_RECOVERING;
}

static void drop(struct stale_write *write)
{
    list_remove(&write->member);
    free(write);
}

static void strand(const struct link *link, const struct task *task)
{
    struct stale_write *write = __real_calloc(1, sizeof(*write) + task->length);
    write->task = *task;
    write->task.data = write->data;
    write->task.scatter = NULL;
    for (uint32_t at = 0; at < task->length;) {
        const struct iovec piece = task_piece(task, at, task->length - at);
        memcpy(write->data + at, piece.iov_base, piece.iov_len);
        at += piece.iov_len;
    }
    write->portal = link->portal;
    write->group = link->status.portal_group;
    memcpy(write->isid, link->config.isid, ISID_SIZE);
    list_append(&stale_writes, &write->member);
}

static void end_work(struct link *link, enum task_outcome outcome, const struct hf_error *why)
{
    struct list tasks;
    list_init(&tasks);
    list_move_all(&tasks, &link->tasks);
    LIST_EACH(task, &tasks, struct task, link) {
        list_remove(&task->link);
        task->data_sent = task->direction == HF_DATA_OUT && !fake.sends_no_r2t;
        if (outcome == TASK_IN_DOUBT && task->data_sent)
            strand(link, task);
        task->outcome = outcome;
        task->done(task);
    }
    LIST_EACH(management, &link->managements, struct management, link) {
        list_remove(&management->link);
        management->done(management, why);
    }
}

static void fail_session(struct link *link)
{
    struct hf_error why;
    error_set(&why, HF_ERR_UNREACHABLE, "cut");
    link->failing = false;
    link->status.state = HF_PATH_DOWN;
    link->status.connections = 0;
    link->status.last_error = why;
    link->status.counters[COUNT_CONNECTIONS_LOST]++;
    link->events.down(link->events.user, &why);
    end_work(link, TASK_IN_DOUBT, &why);
}

static bool reinstates(const struct link *link, const uint8_t *isid, int32_t group, unsigned portal)
{
    return link->status.portal_group == group && memcmp(link->config.isid, isid, ISID_SIZE) == 0 &&
           fake.portals[link->portal].gateway == fake.portals[portal].gateway &&
           !fake.allows_duplicate_isid;
}

static bool waits_for_old_writes(const struct link *link)
{
    LIST_EACH(write, &stale_writes, struct stale_write, member) {
        if (reinstates(link, write->isid, write->group, write->portal))
            return true;
    }
    return false;
}

static bool has_other_session(const struct link *link)
{
    LIST_EACH(other, &links, struct link, member) {
        if (is_up(other) && memcmp(other->config.isid, link->config.isid, ISID_SIZE) != 0)
            return true;
    }
    return false;
}

static void log_in(struct link *link)
{
    struct fake_portal *portal = &fake.portals[link->portal];
    portal->logins++;
    link->status.portal_group = portal->group;
    LIST_EACH(other, &links, struct link, member) {
        if (is_up(other) &&
            (fake.second_session == SECOND_EVICTS ||
             reinstates(link, other->config.isid, other->status.portal_group, other->portal)))
            fail_session(other);
    }
    LIST_EACH(write, &stale_writes, struct stale_write, member) {
        if (reinstates(link, write->isid, write->group, write->portal) && !fake.storage_is_slow)
            drop(write);
    }
    link->status.state = HF_PATH_UP;
    link->status.negotiated = true;
    link->status.connections = 1;
    for (uint32_t i = 1; i < MIN(link->config.portal_count, link->config.offer.max_connections);
         i++) {
        const struct fake_portal *other = &fake.portals[link->config.portals[i].port - 1];
        link->status.connections += other->reach == REACHABLE && !other->instead;
        link->status.counters[COUNT_LOGIN_FAILURES] += other->reach == REFUSES || other->instead;
    }
    link->status.granted = link->config.offer;
    link->status.granted.default_time2wait = fake.time2wait;
    link->events.up(link->events.user);
    link->events.log(link->events.user, HF_LEVEL_INFO, "hello");
}

static bool try_login(struct link *link)
{
    const struct fake_portal *portal = &fake.portals[link->portal];
    if (portal->reach == REACHABLE &&
        !(fake.second_session == SECOND_IS_REFUSED && has_other_session(link))) {
        log_in(link);
        return true;
    }
    if (link->status.state == HF_PATH_DOWN || link->config.keep_trying ||
        (portal->reach == SILENT && fake.now < link->gives_up_at))
        return false;
    error_set(&link->status.last_error,
              portal->reach == SILENT ? HF_ERR_TIMEOUT
              : portal->refusal       ? portal->refusal
                                      : HF_ERR_UNREACHABLE,
              "portal %u", link->portal);
    link->status.state = HF_PATH_CLOSED;
    link->events.closed(link->events.user, &link->status.last_error);
    return true;
}

static void manage(struct link *link, struct management *management)
{
    struct hf_error error;
    error_set(&error, fake.management_result, "refused");
    list_remove(&management->link);
    fake.managements[management->function]++;
    LIST_EACH(task, &link->tasks, struct task, link) {
        if (error.status == HF_OK && memcmp(task->lun, management->lun, LUN_SIZE) == 0) {
            list_remove(&task->link);
            task->outcome = TASK_ABORTED;
            task->done(task);
        }
    }
    management->done(management, error.status == HF_OK ? NULL : &error);
}

static void abort_withdrawn(struct link *link)
{
    const struct task *withdrawn = link->withdrawn;
    link->withdrawn = NULL;
    LIST_EACH(task, &link->tasks, struct task, link) {
        if (task != withdrawn)
            continue;
        list_remove(&task->link);
        task->outcome = TASK_ABORTED;
        task->data_sent = task->direction == HF_DATA_OUT;
        task->done(task);
        return;
    }
}

static bool close_link(struct link *link)
{
    link->status.state = HF_PATH_CLOSED;
    link->events.closed(link->events.user, NULL);
    return true;
}

static bool step_link(struct link *link)
{
    struct task *task = LIST_HEAD_ITEM(&link->tasks, struct task, link);
    if (link->status.state == HF_PATH_CLOSED)
        return false;
    if (!is_up(link)) {
        ck_assert_msg(!task, "a task was given to a session that is down");
        if (link->leaving)
            return close_link(link);
        return try_login(link);
    }
    if (link->failing) {
        fail_session(link);
    } else if (link->withdrawn) {
        abort_withdrawn(link);
    } else if (!list_is_empty(&link->managements) && !fake.management_paused) {
        manage(link, CONTAINER_OF(link->managements.next, struct management, link));
    } else if (task && !fake.portals[link->portal].paused && !waits_for_old_writes(link)) {
        list_remove(&task->link);
        fake_execute(link->portal, task);
        task->done(task);
    } else if (!task && link->leaving && !fake.ignores_logout) {
        fake.portals[link->portal].logouts++;
        close_link(link);
    } else {
        return false;
    }
    return true;
}

static bool step_discoverer(struct discoverer *discoverer)
{
    const enum reach reach = fake.portals[discoverer->asked.port - 1].reach;
    if (reach == SILENT && fake.now < discoverer->gives_up_at)
        return false;
    const struct discoverer last = *discoverer;
    struct hf_error error = {0};
    discovery_cancel(discoverer);
    if (reach != REACHABLE || !fake.send_targets) {
        error_set(&error, reach == REACHABLE ? HF_ERR_AUTH : HF_ERR_UNREACHABLE, "no discovery");
    } else {
        char text[2048] = {0};
        const size_t length = strlen(fake.send_targets);
        for (size_t i = 0; i < length; i++)
            text[i] = (char)(fake.send_targets[i] == '\n' ? '\0' : fake.send_targets[i]);
        send_targets_parse(text, length, &last.asked, last.result, &error);
    }
    last.done(last.user, error.status == HF_OK ? NULL : &error);
    return true;
}

bool fake_step(void)
{
    bool busy = false;
    LIST_EACH(link, &links, struct link, member)
        busy |= step_link(link);
    LIST_EACH(discoverer, &discoverers, struct discoverer, member)
        busy |= step_discoverer(discoverer);
    return busy;
}

void fake_reset(void)
{
    memset(&fake, 0, offsetof(struct fake_array, log));
    memset(&fake.logged, 0, sizeof(fake) - offsetof(struct fake_array, logged));
    fake.now = 1000 * SECOND;
    fake.allocations_left = -1;
    for (int32_t i = 0; i < FAKE_PORTALS; i++)
        fake.portals[i].group = i + 1;
    list_init(&links);
    list_init(&stale_writes);
    list_init(&discoverers);
}

void fake_release(void)
{
    ck_assert(list_is_empty(&links) && list_is_empty(&discoverers));
    LIST_EACH(write, &stale_writes, struct stale_write, member)
        drop(write);
    for (size_t i = 0; i < fake.disk_count; i++)
        free(fake.disks[i].data);
}

static struct link *last_link(unsigned portal)
{
    struct link *last = NULL;
    LIST_EACH(link, &links, struct link, member) {
        if (link->portal == portal)
            last = link;
    }
    return last;
}

void fake_cut(unsigned portal)
{
    LIST_EACH(link, &links, struct link, member) {
        if (link->portal == portal && is_up(link))
            fail_session(link);
    }
}

void fake_kill(unsigned portal)
{
    fake.portals[portal].reach = REFUSES;
    fake.portals[portal].paused = false;
    fake_cut(portal);
}

unsigned fake_land_stale_writes(void)
{
    unsigned landed = 0;
    LIST_EACH(write, &stale_writes, struct stale_write, member) {
        fake_execute(write->portal, &write->task);
        drop(write);
        landed++;
    }
    return landed;
}

void fake_lose_connections(unsigned portal)
{
    fake.portals[portal].reach = REFUSES;
    fake.portals[portal].paused = true;
    last_link(portal)->status.state = HF_PATH_RECOVERING;
    last_link(portal)->status.connections = 0;
}

void fake_async_sense(unsigned portal, uint16_t address, uint16_t code)
{
    uint8_t lun[LUN_SIZE] = {0};
    uint8_t sense[8] = {0x72, SENSE_UNIT_ATTENTION};
    put_be16(lun, address);
    put_be16(sense + 2, code);
    const struct session_events *events = &last_link(portal)->events;
    events->sense(events->user, lun, sense, sizeof(sense));
}

const struct session_config *fake_config(unsigned portal)
{
    return last_link(portal) ? &last_link(portal)->config : NULL;
}

size_t fake_waiting_tasks(unsigned portal)
{
    size_t count = 0;
    LIST_EACH(task, &last_link(portal)->tasks, struct task, link)
        count++;
    return count;
}

struct link *link_new(struct loop *loop, const struct session_config *config, const char *bind,
                      const struct session_events *events)
{
    (void)loop, (void)bind;
    struct link *link = calloc(1, sizeof(*link));
    if (!link)
        return NULL;
    link->config = *config;
    link->events = *events;
    link->portal = config->portals[0].port - 1U;
    link->gives_up_at = fake.now + config->login_timeout;
    list_init(&link->tasks);
    list_init(&link->managements);
    list_append(&links, &link->member);
    return link;
}

void link_free(struct link *link)
{
    struct hf_error why;
    error_set(&why, HF_ERR_CANCELLED, "freed");
    end_work(link, TASK_IN_DOUBT, &why);
    ck_assert(list_is_empty(&link->tasks));
    list_remove(&link->member);
    free(link);
}

struct session *link_session(const struct link *link)
{
    return (struct session *)link;
}

const struct session_status *session_status(const struct session *session)
{
    return &link_of(session)->status;
}

void session_submit(struct session *session, struct task *task)
{
    list_append(&link_of(session)->tasks, &task->link);
}

/* An abort is confirmed at once, unless management is paused. */
void session_withdraw(struct session *session, struct task *task)
{
    if (!fake.management_paused)
        link_of(session)->withdrawn = task;
}

void session_manage(struct session *session, struct management *management)
{
    list_append(&link_of(session)->managements, &management->link);
}

void session_set_segment_length(struct session *session, uint32_t length)
{
    (void)session;
    fake.segment_length = length;
}

void session_logout(struct session *session)
{
    link_of(session)->leaving = true;
}

void session_fail(struct session *session, const char *why)
{
    (void)why;
    link_of(session)->failing = true;
}

enum hf_status discovery_start(struct hf_context *context, const struct hf_options *options,
                               struct hf_discovery **result, hf_done_fn *done, void *user,
                               struct discoverer **handle)
{
    (void)context;
    struct discoverer *discoverer = malloc(sizeof(*discoverer));
    if (!discoverer)
        return HF_ERR_SYSTEM;
    *discoverer = (struct discoverer){
        .asked = options->session.portals[0],
        .gives_up_at = fake.now + options->session.login_timeout,
        .result = result,
        .done = done,
        .user = user,
    };
    list_append(&discoverers, &discoverer->member);
    *handle = discoverer;
    return HF_OK;
}

void discovery_cancel(struct discoverer *discoverer)
{
    list_remove(&discoverer->member);
    free(discoverer);
}
