#include "fence/stream.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum hf_status stream_read(int fd, const char *name, char **text, struct hf_error *error)
{
    /* One byte more than is allowed lets the decoder refuse a text that is too long. */
    const size_t room = TYPED_FILE_MAX_SIZE + 1;
    AUTO_FREE char *bytes = malloc(room);
    if (!bytes)
        return error_no_memory(error);
    size_t length = 0;
    ssize_t count = 0;
    while (length < room &&
           (count = TEMP_FAILURE_RETRY(read(fd, bytes + length, room - length))) > 0)
        length += (size_t)count;
    const enum hf_status status = count < 0 ? error_from_errno(error, errno, "cannot read %s", name)
                                            : typed_text_decode(bytes, length, name, text, error);
    explicit_bzero(bytes, length);
    return status;
}
