/* The default settings of a session. */
#include "session/config.h"

void session_config_init(struct session_config *config)
{
    *config = (struct session_config){
        .chap_algorithms = 1 << CHAP_MD5 | 1 << CHAP_SHA1 | 1 << CHAP_SHA256 | 1 << CHAP_SHA3_256,
        .login_timeout = 15 * SECOND,
        .ping_interval = 5 * SECOND,
        .ping_timeout = 5 * SECOND,
        .command_timeout = 60 * SECOND,
        .recovery_timeout = 10 * SECOND,
    };
    params_default_offer(&config->offer);
}
