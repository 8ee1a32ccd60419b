/* Everything that shapes a session. Plain data, so that it can be copied. */
#pragma once

#include "scsi/quirks.h"
#include "session/params.h"
#include "wire/pdu.h"
#include "wire/portal.h"

enum {
    MAX_NAME_LENGTH = 223, /* RFC 7143 4.2.7.1 */
    MAX_CHAP_LENGTH = 255,
    MAX_CONNECTIONS = 8,
    MAX_PORTALS = 8,
};

/* Values of CHAP_A, from IANA's PPP Authentication Algorithms. */
enum chap_algorithm {
    CHAP_MD5 = 5,
    CHAP_SHA1 = 6,
    CHAP_SHA256 = 7,
    CHAP_SHA3_256 = 8,
};

struct credential {
    char user[MAX_CHAP_LENGTH + 1]; /* empty when unused */
    uint8_t secret[MAX_CHAP_LENGTH];
    size_t secret_length;
};

struct session_config {
    char initiator_name[MAX_NAME_LENGTH + 1];
    char target_name[MAX_NAME_LENGTH + 1]; /* empty for a discovery session */
    uint8_t isid[ISID_SIZE];

    /* Portals of one portal group. Connections are spread over them. */
    struct portal portals[MAX_PORTALS];
    uint32_t portal_count;

    struct params offer; /* its max_connections is also how many are opened */
    struct credential initiator, target;
    uint32_t chap_algorithms; /* bit N allows CHAP_A=N */
    struct quirk_choices quirks;

    /* All in microseconds. */
    uint64_t login_timeout;    /* to connect and log in, and for a logout */
    uint64_t ping_interval;    /* silence before a ping; NEVER, and no silence ends a connection */
    uint64_t ping_timeout;     /* further silence before the connection counts as lost */
    uint64_t command_timeout;  /* a command without progress, before it is aborted */
    uint64_t recovery_timeout; /* for each stage of recovery, task management included */

    bool keep_trying;     /* even a first login is retried */
    bool has_other_paths; /* give up at once on a session without connections: I/O can move */
    bool trace;
    bool probe_snack; /* treat the first Data-In of a read as lost, to learn if SNACK works */
};

/* Sets every default; names, ISID and portals stay empty. */
void session_config_init(struct session_config *config);
