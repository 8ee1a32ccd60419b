/* iSCSI URLs, as libiscsi and QEMU spell them. */
#pragma once

#include "session/config.h"

enum {
    URL_TEXT_SIZE = sizeof("iscsi:///") + PORTAL_TEXT_SIZE + (size_t)3 * MAX_NAME_LENGTH
};

/* An argument after the '?', under the name of the option that it sets. */
struct url_argument {
    const char *option;
    const char *value;
};

struct url {
    struct portal portal;
    char target_name[MAX_NAME_LENGTH + 1]; /* empty when there is none */
    bool has_lun;
    uint64_t lun;
    /* The credentials and what follows '?'. The values point into the text. */
    struct url_argument arguments[8];
    size_t argument_count;
};

/* Cuts `text` into pieces. No message quotes any of it, as any part may be a misplaced secret. */
enum hf_status url_parse(char *text, struct url *url, struct hf_error *error);
/* `target_name` may be empty. Returns `text`. */
char *url_format(const struct portal *portal, const char *target_name, char text[URL_TEXT_SIZE]);
/* Printable and short enough. Targets have names that are no IQN, so no more is asked. */
bool name_is_usable(const char *name);
