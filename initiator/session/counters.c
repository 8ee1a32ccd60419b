/* Names and explains the session's counters. */
#include "session/counters.h"

struct hf_counter counter_describe(enum counter counter)
{
    static const char *const words[COUNTER_COUNT][2] = {
        [COUNT_HEADER_DIGEST_ERRORS] = {"header_digest_errors", "PDUs with a damaged header"},
        [COUNT_DATA_DIGEST_ERRORS] = {"data_digest_errors",
                                      "PDUs with damaged data, sent or received"},
        [COUNT_DATA_GAPS] = {"data_gaps", "Times that Data-In was found missing"},
        [COUNT_R2T_GAPS] = {"r2t_gaps", "Times that an R2T was found missing"},
        [COUNT_STATUS_GAPS] = {"status_gaps", "Times that a response was found missing"},
        [COUNT_DUPLICATES] = {"duplicates", "PDUs that had already arrived"},
        [COUNT_REJECTS] = {"rejects", "PDUs that the target rejected"},
        [COUNT_PROTOCOL_ERRORS] = {"protocol_errors", "PDUs that broke the protocol"},
        [COUNT_CONNECTIONS_LOST] = {"connections_lost", "Logged-in connections that failed"},
        [COUNT_PING_TIMEOUTS] = {"ping_timeouts", "Connections that fell silent"},
        [COUNT_COMMAND_TIMEOUTS] = {"command_timeouts", "Commands that made no progress in time"},
        [COUNT_LOGOUT_REQUESTS] = {"logout_requests", "Logouts that the target asked for"},
        [COUNT_LOGIN_FAILURES] = {"login_failures", "Attempts to connect and log in that failed"},
        [COUNT_DATA_SNACKS] = {"data_snacks", "Requests to resend Data-In"},
        [COUNT_R2T_SNACKS] = {"r2t_snacks", "Requests to resend R2Ts"},
        [COUNT_STATUS_SNACKS] = {"status_snacks", "Requests to resend responses"},
        [COUNT_R_DATA_SNACKS] = {"r_data_snacks", "Requests to resend Data-In in new segments"},
        [COUNT_DATA_ACKS] = {"data_acks", "Acknowledgements of Data-In"},
        [COUNT_READS_HEALED] = {"reads_healed", "Reads completed by resent Data-In"},
        [COUNT_RECOVERY_R2TS] = {"recovery_r2ts", "R2Ts for data that had been sent before"},
        [COUNT_COMMAND_RETRIES] = {"command_retries", "Commands sent again with the same CmdSN"},
        [COUNT_CONNECTION_RECOVERIES] = {"connection_recoveries",
                                         "Failed connections logged out with the session kept"},
        [COUNT_TASKS_REASSIGNED] = {"tasks_reassigned", "Tasks resumed on another connection"},
        [COUNT_TASK_ABORTS] = {"task_aborts", "ABORT TASK requests"},
        [COUNT_LUN_RESETS] = {"lun_resets", "LOGICAL UNIT RESET requests"},
        [COUNT_SESSION_REINSTATEMENTS] = {"session_reinstatements", "Logins after a lost session"},
        [COUNT_REDIRECTS] = {"redirects", "Logins sent on to another portal"},
    };
    return (struct hf_counter){.name = words[counter][0], .help = words[counter][1]};
}
