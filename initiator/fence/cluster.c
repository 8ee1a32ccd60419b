/* Reading the cluster's name and nodelist, from corosync-cmapctl or from corosync.conf. */
#include "fence/cluster.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

#include "config/typed_file.h"
#include "os/files.h"

#define USUAL_CMAPCTL "corosync-cmapctl"
#define USUAL_CONF    "/etc/corosync/corosync.conf"

enum {
    SECTION_PATH_SIZE = 256
};

static enum hf_status keep(char **slot, const char *value, struct hf_error *error)
{
    free(*slot);
    *slot = strdup(value);
    return *slot ? HF_OK : error_no_memory(error);
}

static enum hf_status make_room(struct cluster *cluster, size_t position, struct hf_error *error)
{
    if (position >= CLUSTER_MAX_NODES)
        return error_set(error, HF_ERR_USAGE, "the nodelist has more than %d nodes",
                         CLUSTER_MAX_NODES);
    if (!cluster->nodes)
        cluster->nodes = calloc(CLUSTER_MAX_NODES, sizeof(*cluster->nodes));
    if (!cluster->nodes)
        return error_no_memory(error);
    cluster->count = MAX(cluster->count, position + 1);
    return HF_OK;
}

static enum hf_status set_node_field(struct cluster *cluster, size_t position, const char *field,
                                     const char *value, struct hf_error *error)
{
    const enum hf_status status = make_room(cluster, position, error);
    if (status != HF_OK)
        return status;
    struct cluster_node *node = &cluster->nodes[position];
    if (strcmp(field, "name") == 0)
        return keep(&node->name, value, error);
    for (size_t link = 0; link < CLUSTER_MAX_LINKS; link++) {
        char address_field[sizeof("ring0_addr")];
        snprintf(address_field, sizeof(address_field), "ring%zu_addr", link);
        if (strcmp(field, address_field) == 0)
            return keep(&node->addresses[link], value, error);
    }
    return HF_OK;
}

/* As in "nodelist.node.0.name (str) = node1". */
static enum hf_status take_cmap_line(struct cluster *cluster, char *line, struct hf_error *error)
{
    static const char separator[] = " (str) = ";
    static const char node_prefix[] = "nodelist.node.";
    static const char local_prefix[] = "nodelist.local_node_pos (u32) = ";
    if (strncmp(line, local_prefix, strlen(local_prefix)) == 0) {
        cluster->knows_local = true;
        cluster->local = strtoul(line + strlen(local_prefix), NULL, 10);
    }
    char *key_end = strstr(line, separator);
    if (!key_end)
        return HF_OK;
    *key_end = '\0';
    const char *value = key_end + strlen(separator);
    if (strcmp(line, "totem.cluster_name") == 0)
        return keep(&cluster->name, value, error);
    if (strncmp(line, node_prefix, strlen(node_prefix)) != 0)
        return HF_OK;
    char *end = NULL;
    const unsigned long position = strtoul(line + strlen(node_prefix), &end, 10);
    return *end == '.' ? set_node_field(cluster, position, end + 1, value, error) : HF_OK;
}

enum hf_status cluster_parse_cmap(struct cluster *cluster, char *text, struct hf_error *error)
{
    enum hf_status status = HF_OK;
    while (text && status == HF_OK)
        status = take_cmap_line(cluster, strsep(&text, "\n"), error);
    return status;
}

struct conf_reader {
    struct cluster *cluster;
    char section[SECTION_PATH_SIZE]; /* as in "/nodelist/node" */
};

static enum hf_status open_section(struct conf_reader *reader, const char *name,
                                   struct hf_error *error)
{
    const size_t used = strlen(reader->section);
    if (!*name || strchr(name, '/') || used + strlen(name) + 2 > sizeof(reader->section))
        return error_set(error, HF_ERR_USAGE, "a section begins with its name and '{'");
    snprintf(reader->section + used, sizeof(reader->section) - used, "/%s", name);
    if (strcmp(reader->section, "/nodelist/node") == 0)
        return make_room(reader->cluster, reader->cluster->count, error);
    return HF_OK;
}

static enum hf_status take_setting(const struct conf_reader *reader, const char *name, char *value,
                                   struct hf_error *error)
{
    const bool names_cluster =
        strcmp(reader->section, "/totem") == 0 && strcmp(name, "cluster_name") == 0;
    const bool in_node = strcmp(reader->section, "/nodelist/node") == 0;
    if (!names_cluster && !in_node)
        return HF_OK;
    /* corosync takes these as part of the name, so either guess could give the wrong key. */
    if (strpbrk(value, "\"'#"))
        return error_set(error, HF_ERR_USAGE, "the value of %s has quotes or a comment", name);
    if (names_cluster)
        return keep(&reader->cluster->name, typed_trim(value), error);
    return set_node_field(reader->cluster, reader->cluster->count - 1, name, typed_trim(value),
                          error);
}

/* corosync.conf(5): each line is a comment, "name {", "name: value" or "}". */
static enum hf_status take_conf_line(struct conf_reader *reader, char *line, struct hf_error *error)
{
    const char delimiter = line[strcspn(line, "{:")];
    char *rest = line;
    const char *name = typed_trim(strsep(&rest, "{:"));
    if (*name == '#' || (!*name && !rest))
        return HF_OK;
    if (delimiter == ':')
        return take_setting(reader, name, rest, error);
    if (delimiter == '{' && !*typed_trim(rest))
        return open_section(reader, name, error);
    if (rest || strcmp(name, "}") != 0 || !*reader->section)
        return error_set(error, HF_ERR_USAGE,
                         "expected 'name {', 'name: value' or a matching '}', alone on the line");
    *strrchr(reader->section, '/') = '\0';
    return HF_OK;
}

enum hf_status cluster_parse_conf(struct cluster *cluster, char *text, const char *source,
                                  struct hf_error *error)
{
    struct conf_reader reader = {.cluster = cluster};
    struct hf_error cause;
    for (size_t number = 1; text; number++) {
        const enum hf_status status = take_conf_line(&reader, strsep(&text, "\n"), &cause);
        if (status != HF_OK)
            return error_set(error, status, "%s, line %zu: %s", source, number, cause.message);
    }
    if (*reader.section)
        return error_set(error, HF_ERR_USAGE, "%s ends inside its section %s", source,
                         strrchr(reader.section, '/') + 1);
    return HF_OK;
}

static enum hf_status read_conf(struct cluster *cluster, const char *path, struct hf_error *error)
{
    AUTO_TYPED_TEXT char *text = NULL;
    const enum hf_status status = typed_file_read(path, &text, error);
    return status == HF_OK ? cluster_parse_conf(cluster, text, path, error) : status;
}

/* Returns 0 or an errno value. */
static int spawn(const char *const *arguments, int output, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    int code = posix_spawn_file_actions_init(&actions);
    if (code != 0)
        return code;
    code = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO)
               ?: posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0)
               ?: posix_spawnp(child, arguments[0], &actions, NULL, (char *const *)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

static enum hf_status read_output(const char *const *arguments, char **text, struct hf_error *error)
{
    const char *program = arguments[0];
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_from_errno(error, errno, "cannot run %s", program);
    pid_t child = 0;
    const int code = spawn(arguments, ends[1], &child);
    close(ends[1]);
    const enum hf_status status = code ? error_from_errno(error, code, "cannot run %s", program)
                                       : typed_stream_read(ends[0], program, text, error);
    close(ends[0]);
    int result = 0;
    if (!code && (waitpid(child, &result, 0) < 0 || result != 0) && status == HF_OK)
        return error_set(error, HF_ERR_UNREACHABLE, "%s failed; is corosync running?", program);
    return status;
}

static enum hf_status ask_cmapctl(struct cluster *cluster, const char *program, const char *prefix,
                                  struct hf_error *error)
{
    AUTO_TYPED_TEXT char *text = NULL;
    const enum hf_status status =
        read_output((const char *const[]){program, prefix, NULL}, &text, error);
    return status == HF_OK ? cluster_parse_cmap(cluster, text, error) : status;
}

static enum hf_status ask_corosync(struct cluster *cluster, const char *program,
                                   struct hf_error *error)
{
    const enum hf_status status = ask_cmapctl(cluster, program, "totem.cluster_name", error);
    return status == HF_OK ? ask_cmapctl(cluster, program, "nodelist", error) : status;
}

static enum hf_status load_usual(struct cluster *cluster, struct hf_error *error)
{
    struct hf_error asking;
    struct hf_error reading;
    if (ask_corosync(cluster, USUAL_CMAPCTL, &asking) == HF_OK)
        return HF_OK;
    cluster_clear(cluster);
    if (read_conf(cluster, USUAL_CONF, &reading) == HF_OK)
        return HF_OK;
    return error_set(error, reading.status,
                     "a node's key comes from corosync, unless key is given: %s; %s",
                     asking.message, reading.message);
}

enum hf_status cluster_load(struct cluster *cluster, const char *conf_path, const char *cmapctl,
                            struct hf_error *error)
{
    const enum hf_status status = conf_path ? read_conf(cluster, conf_path, error)
                                  : cmapctl ? ask_corosync(cluster, cmapctl, error)
                                            : load_usual(cluster, error);
    if (status == HF_OK && (!cluster->name || !*cluster->name))
        return error_set(error, HF_ERR_USAGE,
                         "corosync's totem section has no cluster_name to derive keys from");
    return status;
}

bool cluster_has_remote(const struct cluster *cluster, const char *node)
{
    for (size_t i = 0; i < cluster->remote_count; i++) {
        if (strcmp(cluster->remotes[i], node) == 0)
            return true;
    }
    return false;
}

enum hf_status cluster_add_remotes(struct cluster *cluster, const char *names,
                                   struct hf_error *error)
{
    AUTO_FREE char *copy = strdup(names);
    enum hf_status status = copy ? HF_OK : error_no_memory(error);
    for (char *rest = copy; rest && status == HF_OK;) {
        const char *name = strsep(&rest, ", \t\n");
        if (!*name || cluster_has_remote(cluster, name))
            continue;
        if (cluster->remote_count == CLUSTER_MAX_NODES)
            return error_set(error, HF_ERR_USAGE, "there are more than %d remote nodes",
                             CLUSTER_MAX_NODES);
        status = keep(&cluster->remotes[cluster->remote_count], name, error);
        cluster->remote_count += status == HF_OK;
    }
    return status;
}

/* Without an answer the nodes stay unknown, which can refuse a fence but never fake one. */
void cluster_ask_pacemaker(struct cluster *cluster)
{
    static const char *const command[] = {"crmadmin", "--quiet", "--nodes=remote,guest", NULL};
    AUTO_TYPED_TEXT char *text = NULL;
    if (read_output(command, &text, NULL) == HF_OK && text)
        cluster_add_remotes(cluster, text, NULL);
}

void cluster_clear(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->remote_count; i++)
        free(cluster->remotes[i]);
    for (size_t i = 0; i < cluster->count; i++) {
        free(cluster->nodes[i].name);
        for (size_t link = 0; link < CLUSTER_MAX_LINKS; link++)
            free(cluster->nodes[i].addresses[link]);
    }
    free(cluster->nodes);
    free(cluster->name);
    *cluster = (struct cluster){0};
}
