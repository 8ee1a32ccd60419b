/* Holds a FUSE connection between logins, and lends it to each. */
#include "device/fuse_keeper.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include "fuse/metadata.h"
#include "os/files.h"
#include "os/memory.h"
#include "os/unix_socket.h"

enum {
    FIRST_DESCRIPTOR = STDERR_FILENO + 1,
    DEVICE = FIRST_DESCRIPTOR + KEEPER_DEVICE,
    MEMORY = FIRST_DESCRIPTOR + KEEPER_MEMORY,
    LISTENER = FIRST_DESCRIPTOR + KEEPER_LISTENER,
    FAILURE_PAUSE_MS = 10,
};

/* One byte, with the device and the memory. */
struct loan {
    char byte;
    struct iovec piece;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(2 * sizeof(int))];
    struct msghdr message;
};

static void loan_init(struct loan *loan)
{
    *loan = (struct loan){
        .piece = {&loan->byte, 1},
        .message = {.msg_iov = &loan->piece,
                    .msg_iovlen = 1,
                    .msg_control = loan->control,
                    .msg_controllen = sizeof(loan->control)},
    };
}

/* A new program, as the command's memory may hold secrets. */
void keeper_exec(const int descriptors[KEEPER_DESCRIPTORS], const char *folder)
{
    const int end = FIRST_DESCRIPTOR + KEEPER_DESCRIPTORS;
    int copies[KEEPER_DESCRIPTORS];
    for (int i = 0; i < KEEPER_DESCRIPTORS; i++) {
        if ((copies[i] = fcntl(descriptors[i], F_DUPFD, end)) < 0)
            return;
    }
    for (int i = 0; i < KEEPER_DESCRIPTORS; i++) {
        if (dup2(copies[i], FIRST_DESCRIPTOR + i) < 0)
            return;
    }
    closefrom(end);
    /* Unlike a stored pid, the holder of a lock cannot be some later process. */
    if (lockf(STDERR_FILENO, F_TLOCK, 0) == 0)
        execl("/proc/self/exe", KEEPER_NAME, KEEPER_OPTION, folder, NULL);
}

static void wait_for(struct pollfd *descriptors, nfds_t count)
{
    while (poll(descriptors, count, -1) < 0)
        usleep(FAILURE_PAUSE_MS * MILLISECOND);
}

/* Returns the connection of the next login, or -1 at the end of the file system. */
static int stand_in(struct fuse_queue *queue)
{
    struct list left;
    list_init(&left);
    queue_recover(queue, &left);
    LIST_EACH(entry, &left, struct queue_entry, link)
        metadata_answer(entry);

    for (;;) {
        struct queue_entry *entry;
        int code;
        while ((code = queue_receive(queue, &entry)) == 0)
            metadata_answer(entry);
        struct pollfd ready[] = {{.fd = DEVICE, .events = code == ENOBUFS ? 0 : POLLIN},
                                 {.fd = LISTENER, .events = POLLIN}};
        wait_for(ready, ARRAY_SIZE(ready));
        if (ready[0].revents & POLLERR)
            return -1;
        const int login = ready[1].revents ? accept4(LISTENER, NULL, NULL, 0) : -1;
        if (login >= 0)
            return login;
        if (ready[1].revents)
            usleep(FAILURE_PAUSE_MS * MILLISECOND);
    }
}

/* /dev/fuse is not watched meanwhile, as each request would wake this process. */
static void lend(int login)
{
    const int lent[] = {DEVICE, MEMORY};
    struct loan loan;
    loan_init(&loan);
    struct cmsghdr *rights = CMSG_FIRSTHDR(&loan.message);
    *rights = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(lent)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), lent, sizeof(lent));
    if (socket_peer_is_trusted(login) && sendmsg(login, &loan.message, MSG_NOSIGNAL) == 1)
        wait_for(&(struct pollfd){.fd = login, .events = POLLRDHUP}, 1);
}

enum hf_status keeper_run(struct hf_error *error)
{
    static struct fuse_queue queue;
    if (fcntl(MEMORY, F_GET_SEALS) < 0)
        return error_set(error, HF_ERR_USAGE, "%s is only for a process that attach starts",
                         KEEPER_OPTION);
    prctl(PR_SET_NAME, KEEPER_NAME);
    signal(SIGHUP, SIG_IGN);
    memory_protect(NULL); /* the login warns of what is refused */
    const enum hf_status status = queue_open(&queue, DEVICE, MEMORY, error);
    for (int login; status == HF_OK && (login = stand_in(&queue)) >= 0; close(login))
        lend(login);
    return status;
}

enum hf_status keeper_borrow(int connection, int *device, int *memory, struct hf_error *error)
{
    struct loan loan;
    loan_init(&loan);
    const ssize_t count = recvmsg(connection, &loan.message, MSG_CMSG_CLOEXEC);
    if (count == 0 || (count < 0 && errno == ECONNRESET))
        return error_set(error, HF_ERR_UNREACHABLE, "its keeper has hung up");
    if (count < 0)
        return error_from_errno(error, errno, "cannot hear its keeper");

    int lent[] = {-1, -1};
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&loan.message);
    if (rights && rights->cmsg_type == SCM_RIGHTS)
        memcpy(lent, CMSG_DATA(rights), MIN(sizeof(lent), rights->cmsg_len - CMSG_LEN(0)));
    *device = lent[KEEPER_DEVICE];
    *memory = lent[KEEPER_MEMORY];
    return *memory >= 0 ? HF_OK : error_from_errno(error, EMFILE, "cannot take it from its keeper");
}
