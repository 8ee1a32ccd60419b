/* A buffer that lies in several pieces of memory. */
#pragma once

#include <string.h>
#include <sys/uio.h>

#include "base/util.h"

/* Starts with only `pieces` set. It remembers the last place, so a walk in order is cheap. */
struct scatter {
    const struct iovec *pieces;
    size_t index;
    uint64_t start; /* the offset of the piece at `index` */
};

/* The bytes from `offset` to the end of their piece. `offset` must lie within the buffer. */
static inline struct iovec scatter_at(struct scatter *scatter, uint64_t offset)
{
    while (offset < scatter->start)
        scatter->start -= scatter->pieces[--scatter->index].iov_len;
    while (offset - scatter->start >= scatter->pieces[scatter->index].iov_len)
        scatter->start += scatter->pieces[scatter->index++].iov_len;
    const struct iovec *piece = &scatter->pieces[scatter->index];
    const size_t skip = (size_t)(offset - scatter->start);
    return (struct iovec){(uint8_t *)piece->iov_base + skip, piece->iov_len - skip};
}

static inline void scatter_gather(struct scatter scatter, uint64_t offset, uint8_t *to,
                                  size_t length)
{
    for (size_t done = 0; done < length;) {
        const struct iovec piece = scatter_at(&scatter, offset + done);
        const size_t step = MIN(piece.iov_len, length - done);
        memcpy(to + done, piece.iov_base, step);
        done += step;
    }
}
