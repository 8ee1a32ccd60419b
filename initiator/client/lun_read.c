/* The least NBD client: one connection for one read. */
#include "client/lun_read.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "base/bytes.h"
#include "nbd/protocol.h"
#include "os/files.h"
#include "os/progress.h"
#include "os/unix_socket.h"

enum {
    CLIENT_FLAGS_SIZE = 4,
    EXPORT_REPLY_SIZE = 10,
    EXPORT_NAME_SIZE = 24,
};

/* These return 0 or an errno value. */

static int receive(int fd, struct wait *wait, uint8_t *bytes, size_t length)
{
    while (length > 0) {
        if (!wait_continues(wait, "a LUN to be read"))
            return ETIMEDOUT;
        if (!wait_for_fd(wait, fd, POLLIN))
            continue;
        const ssize_t count = recv(fd, bytes, length, 0);
        if (count <= 0)
            return count < 0 ? errno : ECONNRESET;
        bytes += count;
        length -= (size_t)count;
    }
    return 0;
}

/* A message this short always fits into the empty socket. */
static int transmit(int fd, const uint8_t *bytes, size_t length)
{
    return send(fd, bytes, length, MSG_NOSIGNAL) < 0 ? errno : 0;
}

static int choose_export(int fd, struct wait *wait, uint64_t lun)
{
    uint8_t message[CLIENT_FLAGS_SIZE + NBD_OPTION_HEADER_SIZE + EXPORT_NAME_SIZE];
    int code = receive(fd, wait, message, NBD_GREETING_SIZE);
    uint8_t *option = message + CLIENT_FLAGS_SIZE;
    const uint32_t length = (uint32_t)snprintf((char *)option + NBD_OPTION_HEADER_SIZE,
                                               EXPORT_NAME_SIZE, "%" PRIu64, lun);
    put_be32(message, NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES);
    put_be64(option, NBD_OPTION_MAGIC);
    put_be32(option + 8, NBD_OPT_EXPORT_NAME);
    put_be32(option + 12, length);
    if (code == 0)
        code = transmit(fd, message, CLIENT_FLAGS_SIZE + NBD_OPTION_HEADER_SIZE + length);
    return code != 0 ? code : receive(fd, wait, message, EXPORT_REPLY_SIZE);
}

static int request(int fd, enum nbd_command command, uint64_t offset, uint32_t length)
{
    uint8_t message[NBD_REQUEST_SIZE] = {0};
    put_be32(message, NBD_REQUEST_MAGIC);
    put_be16(message + 6, (uint16_t)command);
    put_be64(message + 16, offset);
    put_be32(message + 24, length);
    return transmit(fd, message, sizeof(message));
}

enum hf_status lun_read(const struct lun_reader *reader, uint64_t offset, uint8_t *bytes,
                        uint32_t length, struct hf_error *error)
{
    struct wait wait = wait_begin(reader->timeout);
    uint8_t reply[NBD_SIMPLE_REPLY_SIZE];
    AUTO_CLOSE int fd = -1;
    int code = socket_connect(reader->socket, &fd);
    if (code == 0)
        code = choose_export(fd, &wait, reader->lun);
    if (code == 0)
        code = request(fd, NBD_CMD_READ, offset, length);
    if (code == 0)
        code = receive(fd, &wait, reply, sizeof(reply));
    if (code == 0)
        code = get_be32(reply + 4) != NBD_SUCCESS ? EIO : receive(fd, &wait, bytes, length);
    /* Until the server has closed its end, it counts this client and refuses a logout. */
    if (fd >= 0 && request(fd, NBD_CMD_DISC, 0, 0) == 0)
        receive(fd, &wait, reply, 1);
    return code == 0 ? HF_OK
                     : error_from_errno(error, code, "cannot read LUN %" PRIu64, reader->lun);
}
