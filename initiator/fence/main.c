/* fence_holdfast: a fence agent with fence_scsi's interface. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "cli/output.h"
#include "config/reservation_keys.h"
#include "config/typed_file.h"
#include "fence/cluster.h"
#include "fence/describe.h"
#include "fence/fencing.h"
#include "fence/parameters.h"
#include "fence/watchdog.h"
#include "os/files.h"
#include "os/progress.h"

enum exit_code {
    EXIT_ON = 0, /* and success */
    EXIT_FAILED = 1,
    EXIT_OFF = 2,
};

struct agent {
    const struct parameters *parameters;
    struct fencing fencing;
    enum key_method key_method;
    bool is_off;
};

static const char *given(const struct agent *agent, enum parameter parameter)
{
    return parameter_text(agent->parameters, parameter);
}

static void pause_for(const struct agent *agent, enum parameter parameter)
{
    const struct wait wait = wait_begin(parameter_time(agent->parameters, parameter));
    while (clock_now() < wait.deadline)
        usleep((useconds_t)MIN(wait_remaining(&wait), SECOND / 2));
}

static enum hf_status load_cluster(const struct agent *agent, struct cluster *cluster,
                                   struct hf_error *error)
{
    return cluster_load(cluster, given(agent, PARAMETER_COROSYNC_CONF),
                        given(agent, PARAMETER_COROSYNC_CMAP_PATH), error);
}

enum subject {
    ANY_NODE,
    THIS_NODE,
};

static enum hf_status derive_key(struct agent *agent, enum subject subject, struct hf_error *error)
{
    /* The fence agent API prefers port. fence_scsi does not, and the two must agree on a key. */
    const char *node = given(agent, PARAMETER_NODENAME) ?: given(agent, PARAMETER_PLUG);
    if (!node)
        return error_set(error, HF_ERR_USAGE,
                         "name the node with plug or nodename, or give its key");
    AUTO_CLUSTER struct cluster cluster = {0};
    const enum hf_status status =
        load_cluster(agent, &cluster, error)
            ?: node_key(&cluster, agent->key_method, node, &agent->fencing.key, error);
    return status == HF_OK && subject == THIS_NODE ? node_check_local(&cluster, node, error)
                                                   : status;
}

/* Finds the key of the node to act on, and reaches the disks. */
static enum hf_status prepare(struct agent *agent, enum subject subject, struct hf_error *error)
{
    const enum hf_status status = agent->fencing.key ? HF_OK : derive_key(agent, subject, error);
    return status == HF_OK ? disks_open(&agent->fencing.disks, error) : status;
}

static enum hf_status run_on(struct agent *agent, struct hf_error *error)
{
    const enum hf_status status =
        prepare(agent, THIS_NODE, error) ?: fencing_on(&agent->fencing, error);
    if (status == HF_OK)
        pause_for(agent, PARAMETER_POWER_WAIT);
    return status;
}

static enum hf_status run_off(struct agent *agent, struct hf_error *error)
{
    pause_for(agent, PARAMETER_DELAY);
    const enum hf_status status =
        prepare(agent, ANY_NODE, error) ?: fencing_off(&agent->fencing, error);
    if (status == HF_OK)
        pause_for(agent, PARAMETER_POWER_WAIT);
    return status;
}

static enum hf_status run_status(struct agent *agent, struct hf_error *error)
{
    const enum hf_status status = prepare(agent, ANY_NODE, error);
    if (status != HF_OK)
        return status;
    agent->is_off = !fencing_is_on(&agent->fencing);
    printf("Status: %s\n", agent->is_off ? "OFF" : "ON");
    return HF_OK;
}

/* A configuration may be checked where there is no cluster yet, unless it says where to look. */
static enum hf_status run_validate(struct agent *agent, struct hf_error *error)
{
    if (agent->fencing.key != 0)
        return HF_OK;
    AUTO_CLUSTER struct cluster cluster = {0};
    const enum hf_status status = load_cluster(agent, &cluster, error);
    if (status == HF_OK)
        return node_keys_check(&cluster, agent->key_method, error);
    return given(agent, PARAMETER_COROSYNC_CONF) ? status : HF_OK;
}

static enum hf_status run_monitor(struct agent *agent, struct hf_error *error)
{
    return run_validate(agent, error) ?: disks_open(&agent->fencing.disks, error);
}

static const struct action {
    const char *name;
    enum hf_status (*run)(struct agent *agent, struct hf_error *error);
    const char *success;
} actions[] = {
    {"on", run_on, "Success: unfenced"},  {"enable", run_on, "Success: unfenced"},
    {"off", run_off, "Success: fenced"},  {"disable", run_off, "Success: fenced"},
    {"status", run_status, NULL},         {"monitor", run_monitor, NULL},
    {"validate-all", run_validate, NULL},
};

static enum hf_status read_keying(struct agent *agent, struct hf_error *error)
{
    const char *method = given(agent, PARAMETER_KEY_VALUE);
    agent->key_method = strcasecmp(method, "hash") == 0 ? KEY_BY_HASH : KEY_BY_POSITION;
    if (agent->key_method != KEY_BY_HASH && strcasecmp(method, "id") != 0)
        return error_set(error, HF_ERR_USAGE, "key_value must be id or hash, not '%s'", method);
    if (!given(agent, PARAMETER_KEY))
        return HF_OK;
    const enum hf_status status =
        key_parse(given(agent, PARAMETER_KEY), &agent->fencing.key, error);
    if (status == HF_OK && agent->fencing.key == 0)
        return error_set(error, HF_ERR_USAGE, "a key cannot be 0");
    return status;
}

static enum hf_status read_devices(struct agent *agent, struct hf_error *error)
{
    AUTO_SETTINGS struct settings flags = {0};
    enum hf_status status = HF_OK;
    if (given(agent, PARAMETER_INITIATOR_NAME))
        status =
            settings_add(&flags, "initiator-name", given(agent, PARAMETER_INITIATOR_NAME), error);
    if (status == HF_OK && parameter_time(agent->parameters, PARAMETER_LOGIN_TIMEOUT) > 0)
        status = settings_add(&flags, "timeout", given(agent, PARAMETER_LOGIN_TIMEOUT), error);
    if (status != HF_OK)
        return status;
    return disks_add_list(&agent->fencing.disks, given(agent, PARAMETER_DEVICES), &flags, error);
}

static enum hf_status act(struct agent *agent, const char *name, struct hf_error *error)
{
    const struct action *action = actions;
    while (action < actions + ARRAY_SIZE(actions) && strcasecmp(action->name, name) != 0)
        action++;
    if (action == actions + ARRAY_SIZE(actions))
        return error_set(error, HF_ERR_USAGE, "there is no action '%s': give %s", name,
                         parameter_types[PARAMETER_ACTION].help);
    const enum hf_status status =
        read_keying(agent, error) ?: read_devices(agent, error) ?: action->run(agent, error);
    if (status == HF_OK && action->success)
        printf("%s key %s\n", action->success, key_format(agent->fencing.key).text);
    disks_clear(&agent->fencing.disks);
    return status;
}

/* A log that cannot be opened is no reason to leave a node unfenced. */
static void direct_messages(const struct parameters *parameters)
{
    const char *path = parameter_text(parameters, PARAMETER_LOGFILE)
                           ?: parameter_text(parameters, PARAMETER_DEBUG_FILE);
    if (!path && !parameter_is_on(parameters, PARAMETER_QUIET))
        return;
    AUTO_CLOSE const int fd =
        open(path ?: "/dev/null", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (fd < 0 || dup2(fd, STDERR_FILENO) < 0)
        notice("cannot write to %s: %m", path ?: "/dev/null");
}

/* False when the parameters ask for an action on the disks instead. */
static bool describe(const struct parameters *parameters, const char *action)
{
    if (parameter_is_on(parameters, PARAMETER_HELP))
        print_help();
    else if (parameter_is_on(parameters, PARAMETER_VERSION))
        printf("fence_holdfast %s\n", hf_version());
    else if (strcasecmp(action, "metadata") == 0 || strcasecmp(action, "meta-data") == 0)
        print_metadata();
    else
        return false;
    return true;
}

/* An action's exit code is its verdict, whatever becomes of the line that it prints. */
static enum exit_code run(const struct parameters *parameters)
{
    struct hf_error error;
    const char *action = parameter_text(parameters, PARAMETER_ACTION);
    if (describe(parameters, action)) {
        if (flush_output(&error) == HF_OK)
            return EXIT_ON;
        notice("%s", error.message);
        return EXIT_FAILED;
    }

    direct_messages(parameters);
    struct agent agent = {
        .parameters = parameters,
        .fencing = {.aptpl = parameter_is_on(parameters, PARAMETER_APTPL),
                    .plain_preempt = parameter_is_on(parameters, PARAMETER_PLAIN_PREEMPT),
                    .verbose = parameter_is_on(parameters, PARAMETER_VERBOSE) ||
                               parameter_is_on(parameters, PARAMETER_VERBOSE_LEVEL) ||
                               parameter_text(parameters, PARAMETER_LOGFILE) ||
                               parameter_text(parameters, PARAMETER_DEBUG_FILE)},
    };
    if (act(&agent, action, &error) == HF_OK)
        return agent.is_off ? EXIT_OFF : EXIT_ON;
    notice("%s failed: %s", action, error.message);
    return EXIT_FAILED;
}

static enum hf_status read_input(struct parameters *parameters, struct hf_error *error)
{
    if (isatty(STDIN_FILENO))
        notice("reading name=value lines from standard input; --help lists them");
    AUTO_TYPED_TEXT char *text = NULL;
    return typed_stream_read(STDIN_FILENO, "standard input", &text, error)
               ?: parameters_from_text(parameters, text, error);
}

/* watchdog(8) runs its checks with "test", and after a failure with "repair" and the exit code. */
static bool is_run_by_watchdog(char **argv)
{
    return argv[1] ? strcmp(argv[1], "test") == 0 || strcmp(argv[1], "repair") == 0
                   : strcmp(program_invocation_short_name, "fence_holdfast_check") == 0;
}

int main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    occupy_standard_descriptors();
    if (argc > 0 && is_run_by_watchdog(argv))
        return argc > 1 && *argv[1] == 'r' ? WATCHDOG_KEY_LOST : (int)watchdog_check();

    AUTO_PARAMETERS struct parameters parameters = {0};
    struct hf_error error;
    if ((argc > 1 ? parameters_from_arguments(&parameters, argv, &error)
                  : read_input(&parameters, &error)) == HF_OK)
        return (int)run(&parameters);
    notice("%s", error.message);
    return EXIT_FAILED;
}
