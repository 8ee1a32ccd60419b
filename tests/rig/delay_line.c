/* Passes packets between two tun devices, each after a fixed time. It needs no netem. */
#include <err.h>
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/list.h"
#include "base/util.h"
#include "net/loop.h"

enum {
    PACKET_SIZE = 65 * KIB, /* the longest IP packet, and the header that describes its offloads */
    READS_PER_TURN = 16,
    ENDS = 2,
};

struct packet {
    struct list link;
    uint64_t due;
    int exit_fd;
    size_t length;
    uint8_t bytes[PACKET_SIZE];
};

struct line {
    struct pollfd ends[ENDS];
    uint64_t delay;
    struct list in_flight; /* soonest first */
    struct list spare;
};

static struct packet *spare_packet(struct line *line)
{
    struct packet *packet = LIST_HEAD_ITEM(&line->spare, struct packet, link);
    if (packet)
        return packet;
    packet = malloc(sizeof(*packet));
    if (!packet)
        err(EXIT_FAILURE, "cannot hold another packet");
    list_prepend(&line->spare, &packet->link);
    return packet;
}

/* Returns false when there was none. */
static bool take_packet(struct line *line, size_t end)
{
    struct packet *packet = spare_packet(line);
    const uint64_t now = clock_now();
    const ssize_t length = read(line->ends[end].fd, packet->bytes, sizeof(packet->bytes));
    if (length < 0 && errno == EAGAIN)
        return false;
    if (length <= 0)
        err(EXIT_FAILURE, "cannot read a packet");
    packet->due = now + line->delay;
    packet->exit_fd = line->ends[ENDS - 1 - end].fd;
    packet->length = (size_t)length;
    list_remove(&packet->link);
    list_append(&line->in_flight, &packet->link);
    return true;
}

static void deliver_due_packets(struct line *line)
{
    const uint64_t now = clock_now();
    LIST_EACH(packet, &line->in_flight, struct packet, link) {
        if (packet->due > now)
            return;
        if (write(packet->exit_fd, packet->bytes, packet->length) < 0)
            err(EXIT_FAILURE, "cannot deliver a packet");
        list_remove(&packet->link);
        list_prepend(&line->spare, &packet->link);
    }
}

static void wait_for_work(struct line *line)
{
    const struct packet *first = LIST_HEAD_ITEM(&line->in_flight, struct packet, link);
    const uint64_t now = clock_now();
    const uint64_t left = first && first->due > now ? first->due - now : 0;
    const struct timespec timeout = {(time_t)(left / SECOND), (long)(left % SECOND * 1000)};
    if (ppoll(line->ends, ENDS, first ? &timeout : NULL, NULL) < 0)
        err(EXIT_FAILURE, "cannot wait for packets");
}

static int parse_number(const char *text)
{
    char *end;
    const long number = strtol(text, &end, 10);
    if (end == text || *end || number < 0 || number > INT32_MAX)
        errx(EXIT_FAILURE, "\"%s\" is not a whole number", text);
    return (int)number;
}

int main(int argc, char **argv)
{
    static struct line line;
    if (argc != 2 + ENDS)
        errx(EXIT_FAILURE, "usage: delay_line MICROSECONDS DESCRIPTOR DESCRIPTOR");
    line.delay = (uint64_t)parse_number(argv[1]);
    for (size_t end = 0; end < ENDS; end++)
        line.ends[end] = (struct pollfd){.fd = parse_number(argv[2 + end]), .events = POLLIN};
    list_init(&line.in_flight);
    list_init(&line.spare);
    prctl(PR_SET_TIMERSLACK, 1UL); /* the usual 50 us would be a tenth of a short delay */

    for (;;) {
        wait_for_work(&line);
        for (size_t end = 0; end < ENDS; end++) {
            unsigned reads = line.ends[end].revents ? READS_PER_TURN : 0;
            while (reads > 0 && take_packet(&line, end))
                reads--;
        }
        deliver_due_packets(&line);
    }
}
