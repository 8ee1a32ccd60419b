#include "fake/fixture.h"

#include <stdio.h>
#include <time.h>

struct hf_context *context;
struct hf_options *options;
struct hf_target *target;
struct hf_lun *lun;
struct fake_disk *disk;
struct hf_error error;
uint8_t old_data[4096], new_data[4096], buffer[FAKE_SIZE];

static char messages[256 * KIB];
static size_t messages_length;
static size_t event_counts[HF_EVENT_RESERVATION + 1];

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names.
void *__real_malloc(size_t size);
void *__real_realloc(void *old, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *old, size_t size);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_epoll_wait(int fd, struct epoll_event *ready, int room, int timeout);
int __wrap_usleep(useconds_t time);
void __real__mark_point(const char *file, int line);
void __wrap__mark_point(const char *file, int line);

/* Check allocates for each assertion that holds, and that must not count. */
void __wrap__mark_point(const char *file, int line)
{
    const long left = fake.allocations_left;
    fake.allocations_left = -1;
    __real__mark_point(file, line);
    fake.allocations_left = left;
}

static bool has_memory(void)
{
    return fake.now == 0 || fake.allocations_left < 0 || fake.allocations_left-- > 0;
}

void *__wrap_malloc(size_t size)
{
    return has_memory() ? __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size)
{
    return has_memory() ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *old, size_t size)
{
    return has_memory() ? __real_realloc(old, size) : NULL;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    (void)clock;
    *now = (struct timespec){(time_t)(fake.now / SECOND), (long)(fake.now % SECOND * 1000)};
    return 0;
}

int __wrap_usleep(useconds_t time)
{
    fake.lingered = MAX(fake.lingered, time);
    return 0;
}

/* Where the loop would wait, the array works; and when that has nothing to do, time passes. */
int __wrap_epoll_wait(int fd, struct epoll_event *ready, int room, int timeout)
{
    (void)fd, (void)ready, (void)room;
    if (timeout != 0 && !fake_step())
        fake.now += MILLISECOND;
    if (fake.now > 5000 * SECOND)
        ck_abort_msg("a call is still waiting after more than an hour");
    return 0;
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

static void take_event(void *user, const struct hf_event *event)
{
    (void)user;
    event_counts[event->type]++;
    if (messages_length + strlen(event->message) + 2 < sizeof(messages))
        messages_length += (size_t)sprintf(messages + messages_length, "%s\n", event->message);
}

void note(void *user, const struct hf_error *failure)
{
    struct result *result = user;
    if (result->done)
        ck_abort_msg("a call completed twice");
    result->done = true;
    if (failure)
        result->error = *failure;
}

void set_option(const char *name, const char *value)
{
    ck_assert_msg(hf_options_set(options, name, value, &error) == HF_OK, "%s", error.message);
}

void set_up(void)
{
    fake_reset();
    disk = fake_add_disk(1);
    target = NULL;
    lun = NULL;
    messages_length = 0;
    messages[0] = '\0';
    memset(event_counts, 0, sizeof(event_counts));
    memset(old_data, 'o', sizeof(old_data));
    memset(new_data, 'n', sizeof(new_data));
    assert_ok(hf_context_new(&context, NULL));
    hf_context_on_event(context, take_event, NULL);
    options = hf_options_new();
    set_option("url", "iscsi://127.0.0.1:1/" FAKE_TARGET);
    set_option("initiator-name", "iqn.2026-01.test:host");
    set_option("command-timeout", "3");
    set_option("timeout", "2");
    set_option("trust-wwid", "yes"); /* so that every path takes I/O from the start */
}

void tear_down(void)
{
    hf_target_free(target);
    hf_options_free(options);
    hf_context_free(context);
    fake_release();
}

void use_portals(unsigned count)
{
    for (unsigned i = 1; i < count; i++) {
        char portal[32];
        snprintf(portal, sizeof(portal), "127.0.0.1:%u", i + 1);
        set_option("portal", portal);
    }
}

void make_target(void)
{
    if (!target)
        assert_ok(hf_target_new(context, options, &target, NULL));
}

void log_in(void)
{
    make_target();
    ck_assert_msg(hf_login(target, &error) == HF_OK, "%s", error.message);
    lun = hf_target_find_lun(target, 1);
    fake.logged = 0;
}

void pass(uint64_t span)
{
    for (const uint64_t end = fake.now + span; fake.now <= end;)
        hf_context_dispatch(context, -1);
}

enum hf_status await(const struct result *result)
{
    while (!result->done)
        hf_context_dispatch(context, -1);
    return result->error.status;
}

void strand_write(struct result *result)
{
    assert_ok(hf_write_async(lun, old_data, sizeof(old_data), 0, 0, note, result));
    ck_assert_uint_eq(fake_waiting_tasks(0), 1);
    fake_kill(0);
}

size_t sent_through(unsigned portal, uint8_t opcode)
{
    size_t count = 0;
    for (size_t i = 0; i < fake.logged; i++)
        count += fake.log[i].portal == portal && fake.log[i].cdb[0] == opcode;
    return count;
}

size_t sent(uint8_t opcode)
{
    size_t count = 0;
    for (unsigned portal = 0; portal < FAKE_PORTALS; portal++)
        count += sent_through(portal, opcode);
    return count;
}

const struct fake_command *last_sent(uint8_t opcode)
{
    for (size_t i = fake.logged; i-- > 0;) {
        if (fake.log[i].cdb[0] == opcode)
            return &fake.log[i];
    }
    ck_abort_msg("no command 0x%02x was sent", opcode);
}

uint64_t counter(const char *name)
{
    const struct hf_counter *each;
    for (size_t i = 0; (each = hf_target_counter(target, i)); i++) {
        if (strcmp(each->name, name) == 0)
            return each->value;
    }
    ck_abort_msg("there is no counter %s", name);
}

size_t events(enum hf_event_type type)
{
    return event_counts[type];
}

bool logged(const char *text)
{
    return strstr(messages, text) != NULL;
}

enum hf_lun_state state(void)
{
    return hf_lun_info(lun)->state;
}
