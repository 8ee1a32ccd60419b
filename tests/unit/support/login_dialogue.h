/* Playing the target's part in a login. Text is written with a space after each pair. */
#pragma once

#include "session/login.h"

enum {
    /* Byte 1 of a Login PDU. */
    IN_SECURITY = 0x00,
    END_SECURITY = 0x81,
    IN_OPERATIONAL = 0x04,
    END_LOGIN = 0x87,

    DIALOGUE_TSIH = 0x1234,
    DIALOGUE_ITT = 77,
};

struct dialogue {
    struct session_config config;
    struct login_request request;
    struct login *login;
    const struct login_result *result;
    uint8_t response[BHS_SIZE]; /* the next; its flags, length and StatSN are filled in */
    uint32_t stat_sn;

    /* The initiator's last request. */
    uint8_t bhs[BHS_SIZE];
    char text[DEFAULT_SEGMENT_LENGTH + 1];
};

/* Change `config` and `request` between these two. */
void dialogue_init(struct dialogue *dialogue);
void dialogue_start(struct dialogue *dialogue);
void dialogue_end(struct dialogue *dialogue);

enum login_step dialogue_reply(struct dialogue *dialogue, uint8_t flags, const char *text);
/* Starts, and passes the security stage without authentication. */
void dialogue_start_operational(struct dialogue *dialogue);
/* The value of a key in the last request, or "(absent)". Valid until the next call. */
const char *dialogue_value(const struct dialogue *dialogue, const char *key);
void dialogue_expect_failure(struct dialogue *dialogue, enum login_step step, enum hf_status status,
                             const char *words);
