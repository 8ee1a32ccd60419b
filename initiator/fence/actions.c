/* Finds the node, the cluster and the disks that the parameters name, and runs an action on them.
 */
#include "fence/actions.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "config/reservation_keys.h"
#include "fence/evidence.h"
#include "fence/members.h"
#include "fence/outage.h"
#include "os/progress.h"

/* Seconds. A command may take twice this, and Pacemaker gives a monitor 20 by default. */
#define MONITOR_TIMEOUT "7"
/* What Pacemaker gives the parameter that pcmk_host_argument names, when it only validates. */
#define SAMPLE_NODE "node1"

struct agent {
    const struct parameters *parameters;
    struct cluster cluster;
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

/* A Pacemaker Remote node has no corosync, and so takes the cluster's name from the parameters. */
static enum hf_status load_cluster(struct agent *agent, struct hf_error *error)
{
    struct cluster *cluster = &agent->cluster;
    const char *name = given(agent, PARAMETER_CLUSTER_NAME);
    const char *conf = given(agent, PARAMETER_COROSYNC_CONF);
    const enum hf_status status =
        cluster_load(cluster, conf, given(agent, PARAMETER_COROSYNC_CMAP_PATH), error);
    if (status != HF_OK && (!name || status == HF_ERR_USAGE))
        return status;
    if (status != HF_OK) {
        cluster_clear(cluster);
        if (!(cluster->name = strdup(name)))
            return error_no_memory(error);
    } else if (name && strcmp(name, cluster->name) != 0) {
        return error_set(error, HF_ERR_USAGE, "cluster_name is %s, but corosync's is %s", name,
                         cluster->name);
    }
    return cluster_add_remotes(cluster, given(agent, PARAMETER_REMOTE_NODES) ?: "", error);
}

static bool has_unknown_key(const struct fencing *fencing)
{
    for (size_t i = 0; i < fencing->disks.count; i++) {
        if (evidence_unknown_key(fencing, fencing->disks.items[i]))
            return true;
    }
    return false;
}

/* Pacemaker is asked for its remote nodes only when a key on the disks calls for them. */
static enum hf_status list_members(struct agent *agent, struct hf_error *error)
{
    struct members *members = &agent->fencing.members;
    const enum hf_status status = members_list(members, &agent->cluster, agent->key_method, error);
    if (status != HF_OK || !agent->cluster.knows_local || !has_unknown_key(&agent->fencing))
        return status;
    cluster_ask_pacemaker(&agent->cluster);
    return members_list(members, &agent->cluster, agent->key_method, error);
}

/* A name that the cluster lacks gets a remote node's key, which the disks then have to bear out. */
static enum hf_status find_key(struct agent *agent, const char *node, struct hf_error *error)
{
    struct cluster *cluster = &agent->cluster;
    struct fencing *fencing = &agent->fencing;
    enum hf_status status = node_key(cluster, agent->key_method, node, &fencing->key, error);
    if (status == HF_ERR_NOT_FOUND && cluster->knows_local) {
        cluster_ask_pacemaker(cluster);
        status = node_key(cluster, agent->key_method, node, &fencing->key, error);
    }
    if (status != HF_ERR_NOT_FOUND || (agent->key_method == KEY_BY_POSITION && cluster->count > 0))
        return status;
    fencing->unknown = *error;
    return node_key_as_remote(cluster, agent->key_method, node, &fencing->key, error);
}

static enum hf_status check_is_this_node(const struct agent *agent, const char *node,
                                         struct hf_error *error)
{
    const struct hf_error *unknown = &agent->fencing.unknown;
    if (unknown->status != HF_OK && agent->cluster.knows_local)
        return error_set(error, unknown->status, "%s", unknown->message);
    if (unknown->status != HF_OK && agent->cluster.count > 0)
        notice("%s is not in the nodelist, so it is taken for a Pacemaker Remote node", node);
    return node_check_local(&agent->cluster, node, error);
}

enum subject {
    ANY_NODE,
    THIS_NODE,
};

/* Finds the key of the node to act on, and reaches the disks. */
static enum hf_status prepare(struct agent *agent, enum subject subject, struct hf_error *error)
{
    if (agent->fencing.key)
        return disks_open(&agent->fencing.disks, error);
    /* The fence agent API prefers port. fence_scsi does not, and the two must agree on a key. */
    const char *node = given(agent, PARAMETER_NODENAME) ?: given(agent, PARAMETER_PLUG);
    if (!node)
        return error_set(error, HF_ERR_USAGE,
                         "name the node with plug or nodename, or give its key");
    enum hf_status status = load_cluster(agent, error) ?: find_key(agent, node, error);
    if (status == HF_OK && subject == THIS_NODE)
        status = check_is_this_node(agent, node, error);
    return status ?: disks_open(&agent->fencing.disks, error) ?: list_members(agent, error);
}

static enum hf_status run_on(struct agent *agent, struct hf_error *error)
{
    const struct members *members = &agent->fencing.members;
    enum hf_status status = prepare(agent, THIS_NODE, error);
    /* The node can fence as soon as it has a key, and must notice a new nodelist from then on. */
    if (status == HF_OK && members->count > 0 && !members_are_remembered(members))
        status = members_remember(members, error);
    status = status ?: fencing_on(&agent->fencing, error);
    if (status == HF_OK && members->count > 0)
        status = members_remember(members, error);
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
    bool is_on = true;
    const enum hf_status status =
        prepare(agent, ANY_NODE, error) ?: fencing_status(&agent->fencing, &is_on, error);
    if (status != HF_OK)
        return status;
    agent->is_off = !is_on;
    printf("Status: %s\n", is_on ? "ON" : "OFF");
    return HF_OK;
}

/* A configuration may be checked where there is no cluster yet, unless it says where to look. */
static enum hf_status run_validate(struct agent *agent, struct hf_error *error)
{
    if (given(agent, PARAMETER_KEY))
        return HF_OK;
    const bool has_cluster = load_cluster(agent, error) == HF_OK;
    if (has_cluster)
        return node_keys_check(&agent->cluster, agent->key_method, error);
    const bool must_have = given(agent, PARAMETER_COROSYNC_CONF) || agent->cluster.name;
    cluster_clear(&agent->cluster);
    return must_have ? error->status : HF_OK;
}

/* With pcmk_host_argument=key a monitor gets no key, yet the names have no say in the keys. */
static enum hf_status list_members_if_used(struct agent *agent, struct hf_error *error)
{
    struct fencing *fencing = &agent->fencing;
    const enum hf_status status = agent->cluster.name ? list_members(agent, error) : HF_OK;
    if (!members_derive(&fencing->members, result_own_key(fencing->disks.items[0]->keys)))
        members_clear(&fencing->members);
    return status;
}

static enum hf_status run_monitor(struct agent *agent, struct hf_error *error)
{
    struct fencing *fencing = &agent->fencing;
    enum hf_status status = run_validate(agent, error);
    if (status != HF_OK)
        return status;
    status = disks_open(&fencing->disks, error)
                 ?: list_members_if_used(agent, error)
                 ?: fencing_monitor(fencing, error);
    return outage_excuse(&fencing->disks, status, error);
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

static enum hf_status read_keying(struct agent *agent, const struct action *action,
                                  struct hf_error *error)
{
    const char *method = given(agent, PARAMETER_KEY_VALUE);
    agent->key_method = strcasecmp(method, "hash") == 0 ? KEY_BY_HASH : KEY_BY_POSITION;
    if (agent->key_method != KEY_BY_HASH && strcasecmp(method, "id") != 0)
        return error_set(error, HF_ERR_USAGE, "key_value must be id or hash, not '%s'", method);
    const char *key = given(agent, PARAMETER_KEY);
    if (!key || (action->run == run_validate && strcmp(key, SAMPLE_NODE) == 0))
        return HF_OK;
    const enum hf_status status = key_parse(key, &agent->fencing.key, error);
    if (status == HF_OK && agent->fencing.key == 0)
        return error_set(error, HF_ERR_USAGE, "a key cannot be 0");
    return status;
}

static enum hf_status read_devices(struct agent *agent, const struct action *action,
                                   struct hf_error *error)
{
    AUTO_SETTINGS struct settings flags = {0};
    enum hf_status status = HF_OK;
    if (given(agent, PARAMETER_INITIATOR_NAME))
        status =
            settings_add(&flags, "initiator-name", given(agent, PARAMETER_INITIATOR_NAME), error);
    if (status == HF_OK && parameter_time(agent->parameters, PARAMETER_LOGIN_TIMEOUT) > 0)
        status = settings_add(&flags, "timeout", given(agent, PARAMETER_LOGIN_TIMEOUT), error);
    else if (status == HF_OK && action->run == run_monitor)
        status = settings_add(&flags, "timeout", MONITOR_TIMEOUT, error);
    if (status != HF_OK)
        return status;
    return disks_add_list(&agent->fencing.disks, given(agent, PARAMETER_DEVICES), &flags, error);
}

static bool is_verbose(const struct parameters *parameters)
{
    return parameter_is_on(parameters, PARAMETER_VERBOSE) ||
           parameter_is_on(parameters, PARAMETER_VERBOSE_LEVEL) ||
           parameter_text(parameters, PARAMETER_LOGFILE) ||
           parameter_text(parameters, PARAMETER_DEBUG_FILE);
}

enum hf_status action_run(const struct parameters *parameters, const char *name, bool *is_off,
                          struct hf_error *error)
{
    const struct action *action = actions;
    while (action < actions + ARRAY_SIZE(actions) && strcasecmp(action->name, name) != 0)
        action++;
    if (action == actions + ARRAY_SIZE(actions))
        return error_set(error, HF_ERR_USAGE, "there is no action '%s': give %s", name,
                         parameter_types[PARAMETER_ACTION].help);
    struct agent agent = {
        .parameters = parameters,
        .fencing = {.aptpl = parameter_is_on(parameters, PARAMETER_APTPL),
                    .plain_preempt = parameter_is_on(parameters, PARAMETER_PLAIN_PREEMPT),
                    .require_abort = parameter_is_on(parameters, PARAMETER_REQUIRE_ABORT),
                    .verbose = is_verbose(parameters)},
    };
    const enum hf_status status = read_keying(&agent, action, error)
                                      ?: read_devices(&agent, action, error)
                                      ?: action->run(&agent, error);
    if (status == HF_OK && action->success)
        printf("%s key %s\n", action->success, key_format(agent.fencing.key).text);
    *is_off = agent.is_off;
    disks_clear(&agent.fencing.disks);
    members_clear(&agent.fencing.members);
    cluster_clear(&agent.cluster);
    return status;
}
