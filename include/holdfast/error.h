/* How every call in libholdfast reports its result. */
#ifndef HOLDFAST_ERROR_H
#define HOLDFAST_ERROR_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The values are also the exit codes of holdfast(8). */
enum hf_status {
    HF_OK = 0,
    HF_ERR_SYSTEM = 1,       /* a local failure: memory, descriptors, files */
    HF_ERR_USAGE = 2,        /* a bad argument, option or URL */
    HF_ERR_UNREACHABLE = 3,  /* no connection could be made, or it was lost */
    HF_ERR_AUTH = 4,         /* one side refused the other's credentials */
    HF_ERR_NOT_FOUND = 5,    /* no such target, LUN or login */
    HF_ERR_BUSY = 6,         /* in use, or not ready for now */
    HF_ERR_CONFLICT = 7,     /* a reservation forbids it, or this node is fenced */
    HF_ERR_IO = 8,           /* the device failed the command */
    HF_ERR_TIMEOUT = 9,      /* no answer in time */
    HF_ERR_PROTOCOL = 10,    /* the peer broke the protocol, or does not speak it */
    HF_ERR_UNSUPPORTED = 11, /* the target, device or system lacks the feature */
    HF_ERR_READ_ONLY = 12,
    HF_ERR_NO_SPACE = 13,
    HF_ERR_WRONG_DISK = 14, /* another disk answers at this LUN */
    HF_ERR_CANCELLED = 15,  /* it was cancelled, or the target was closed first */
    HF_ERR_PERMISSION = 16, /* a local privilege is lacking */
    HF_ERR_MISCOMPARE = 17, /* COMPARE AND WRITE found other bytes */
};

struct hf_error {
    enum hf_status status;
    /* What failed, why, and what to try. One line, safe to print, never with a secret. */
    char message[508];
};

/* A short stable name such as "not-found". */
const char *hf_status_name(enum hf_status status);

#ifdef __cplusplus
}
#endif
#endif
