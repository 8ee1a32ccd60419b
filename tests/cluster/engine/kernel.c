/* Each __wrap_NAME takes the place of NAME; CMakeLists.txt finds them by that prefix. */
#include "engine/kernel.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "engine/network.h"
#include "engine/story.h"

enum {
    MAX_IDLE_TURNS = 100,
    FIRST_FD = 200, /* above any real one */
    TURN_TIME = 5,  /* microseconds, so that even a loop that spins lets time pass */
};

static struct process *current;

static uint32_t ready_events(const struct descriptor *descriptor)
{
    if (!descriptor->is_watched)
        return 0;
    const uint32_t events =
        descriptor->wire ? wire_events(descriptor->wire) : (descriptor->due <= now() ? EPOLLIN : 0);
    return events & (descriptor->events | EPOLLERR | EPOLLHUP);
}

static void wake_at(struct process *process, uint64_t when)
{
    when = MAX(when, MAX(now() + TURN_TIME, process->stopped_until));
    if (when < process->turn.when)
        event_set(&process->turn, when);
}

void process_wake(struct process *process)
{
    wake_at(process, 0);
}

static void take_turn(void *subject)
{
    struct process *process = subject;
    if (process->stopped_until <= now()) {
        process_enter(process);
        process->dispatch(process->host);
    }
    uint64_t next = NEVER;
    for (uint32_t i = 0; i < process->descriptor_limit; i++) {
        const struct descriptor *descriptor = &process->descriptors[i];
        if (descriptor->is_watched)
            next = MIN(next, ready_events(descriptor) ? 0 : descriptor->due);
    }
    process->idle_turns =
        next <= now() && process->stopped_until <= now() ? process->idle_turns + 1 : 0;
    if (process->idle_turns == MAX_IDLE_TURNS)
        convict("spin", NOWHERE, "the event loop of a host never comes to rest");
    wake_at(process, next);
}

void process_init(struct process *process, struct host *host, struct dice dice,
                  void (*dispatch)(struct host *host))
{
    *process = (struct process){.host = host, .dice = dice, .dispatch = dispatch};
    event_init(&process->turn, take_turn, process);
}

void process_enter(struct process *process)
{
    current = process;
}

static int fail_with(int code)
{
    errno = code;
    return -1;
}

static int open_descriptor(enum descriptor_kind kind)
{
    for (uint32_t i = 0; i < MAX_DESCRIPTORS; i++) {
        if (current->descriptors[i].kind == DESCRIPTOR_FREE) {
            current->descriptors[i] = (struct descriptor){.kind = kind, .due = NEVER};
            current->descriptor_limit = MAX(current->descriptor_limit, i + 1);
            return FIRST_FD + (int)i;
        }
    }
    convict("leak", NOWHERE, "a process has %d descriptors open", MAX_DESCRIPTORS);
    return fail_with(EMFILE);
}

static struct descriptor *descriptor_of(int fd)
{
    if (fd < FIRST_FD || fd >= FIRST_FD + MAX_DESCRIPTORS ||
        current->descriptors[fd - FIRST_FD].kind == DESCRIPTOR_FREE)
        abort(); /* the library uses a descriptor that it does not have */
    return &current->descriptors[fd - FIRST_FD];
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wunused-parameter"

int __real_close(int fd);
ssize_t __real_read(int fd, void *buffer, size_t size);

int __wrap_clock_gettime(clockid_t clock, struct timespec *time)
{
    *time = (struct timespec){(time_t)(now() / SECOND), (long)(now() % SECOND * 1000)};
    return 0;
}

int __wrap_RAND_bytes(uint8_t *bytes, int length)
{
    for (int i = 0; i < length; i++)
        bytes[i] = (uint8_t)dice_roll(&current->dice);
    return 1;
}

ssize_t __wrap_getrandom(void *bytes, size_t length, unsigned flags)
{
    __wrap_RAND_bytes(bytes, (int)length);
    return (ssize_t)length;
}

int __wrap_close(int fd)
{
    if (fd < FIRST_FD)
        return __real_close(fd);
    struct descriptor *descriptor = descriptor_of(fd);
    if (descriptor->wire)
        wire_close(descriptor->wire);
    *descriptor = (struct descriptor){0};
    return 0;
}

int __wrap_epoll_create1(int flags)
{
    return open_descriptor(DESCRIPTOR_EPOLL);
}

int __wrap_epoll_ctl(int epoll_fd, int operation, int fd, struct epoll_event *event)
{
    struct descriptor *descriptor = descriptor_of(fd);
    descriptor->is_watched = operation != EPOLL_CTL_DEL;
    if (descriptor->is_watched) {
        descriptor->events = event->events;
        descriptor->user_data = event->data.u64;
    }
    if (ready_events(descriptor))
        process_wake(current);
    return 0;
}

int __wrap_epoll_wait(int epoll_fd, struct epoll_event *events, int room, int timeout)
{
    int count = 0;
    for (uint32_t i = 0; i < current->descriptor_limit && count < room; i++) {
        const struct descriptor *descriptor = &current->descriptors[i];
        const uint32_t ready = ready_events(descriptor);
        if (ready)
            events[count++] = (struct epoll_event){ready, {.u64 = descriptor->user_data}};
    }
    return count;
}

int __wrap_timerfd_create(int clock, int flags)
{
    return open_descriptor(DESCRIPTOR_TIMER);
}

int __wrap_timerfd_settime(int fd, int flags, const struct itimerspec *setting,
                           struct itimerspec *old)
{
    const uint64_t time =
        (uint64_t)setting->it_value.tv_sec * SECOND + (uint64_t)setting->it_value.tv_nsec / 1000;
    struct descriptor *timer = descriptor_of(fd);
    timer->due = time == 0 ? NEVER : time + (flags & TFD_TIMER_ABSTIME ? 0 : now());
    wake_at(current, timer->due);
    return 0;
}

int __wrap_eventfd(unsigned count, int flags)
{
    return open_descriptor(DESCRIPTOR_COUNTER);
}

int __wrap_eventfd_write(int fd, uint64_t value)
{
    descriptor_of(fd)->due = 0;
    process_wake(current);
    return 0;
}

ssize_t __wrap_read(int fd, void *buffer, size_t size)
{
    if (fd < FIRST_FD)
        return __real_read(fd, buffer, size);
    struct descriptor *descriptor = descriptor_of(fd);
    if (descriptor->due > now())
        return fail_with(EAGAIN);
    descriptor->due = NEVER;
    const uint64_t count = 1;
    memcpy(buffer, &count, sizeof(count));
    return sizeof(count);
}

int __wrap_socket(int domain, int type, int protocol)
{
    return open_descriptor(DESCRIPTOR_SOCKET);
}

int __wrap_setsockopt(int fd, int level, int name, const void *value, socklen_t length)
{
    return 0;
}

int __wrap_getsockopt(int fd, int level, int name, void *value, socklen_t *length)
{
    if (level != SOL_SOCKET || name != SO_ERROR)
        return fail_with(ENOPROTOOPT);
    memcpy(value, &descriptor_of(fd)->wire->error, sizeof(int));
    return 0;
}

int __wrap_connect(int fd, const struct sockaddr_in *address, socklen_t length)
{
    descriptor_of(fd)->wire =
        wire_open(current->host, (ntohl(address->sin_addr.s_addr) & 0xff) - 1);
    return fail_with(EINPROGRESS);
}

ssize_t __wrap_sendmsg(int fd, const struct msghdr *message, int flags)
{
    struct wire *wire = descriptor_of(fd)->wire;
    if (wire->error)
        return fail_with(wire->error);
    size_t total = 0;
    for (size_t i = 0; i < message->msg_iovlen; i++) {
        wire_write(wire, message->msg_iov[i].iov_base, message->msg_iov[i].iov_len);
        total += message->msg_iov[i].iov_len;
    }
    return (ssize_t)total;
}

ssize_t __wrap_recvmsg(int fd, struct msghdr *message, int flags)
{
    struct wire *wire = descriptor_of(fd)->wire;
    size_t total = 0;
    for (size_t i = 0; i < message->msg_iovlen; i++)
        total += wire_read(wire, message->msg_iov[i].iov_base, message->msg_iov[i].iov_len);
    if (total > 0 || wire->is_at_end)
        return (ssize_t)total;
    return fail_with(wire->error ?: EAGAIN);
}
/* NOLINTEND(bugprone-reserved-identifier) */
