/* A discovery on behalf of a path, with its account and then without. */
#include "path/inquirer.h"

#include "net/discover.h"
#include "path/set.h"

static hf_done_fn answered;

static void ask(struct inquirer *inquirer)
{
    const struct path *path = inquirer->path;
    struct hf_options options = *path->set->options;
    options.session.portals[0] = path->portals[0];
    if (path->url)
        account_apply(&path->url->account, &options.session);
    if (path->bind)
        memcpy(options.binds[0], path->bind, BIND_TEXT_SIZE);
    if (inquirer->is_anonymous) {
        options.session.initiator = options.session.target = (struct credential){0};
        options.discovery = (struct account){0};
    }
    if (discovery_start(path->set->context, &options, &inquirer->result, answered, inquirer,
                        &inquirer->running) != HF_OK)
        error_no_memory(&path->set->failure);
    explicit_bzero(&options, sizeof(options));
}

/*
 * Discovery often takes no CHAP where the target does, and LIO then fails a login that offers it.
 * Each path still authenticates. Only mutual CHAP that was set for discovery itself is insisted on.
 */
static bool may_go_without_account(const struct inquirer *inquirer)
{
    const struct path *path = inquirer->path;
    const struct hf_options *options = path->set->options;
    return !inquirer->is_anonymous && !options->discovery.target.user[0] &&
           (options->discovery.initiator.user[0] || options->session.initiator.user[0] ||
            (path->url && path->url->account.initiator.user[0]));
}

static void answered(void *user, const struct hf_error *error)
{
    struct inquirer *inquirer = user;
    inquirer->running = NULL;
    if (error && !inquirer->is_anonymous)
        inquirer->error = *error;
    /* Some targets refuse by hanging up. */
    if (error && error->status != HF_ERR_TIMEOUT && may_go_without_account(inquirer)) {
        inquirer->is_anonymous = true;
        ask(inquirer);
    }
    waker_wake(&inquirer->path->set->waker);
}

void inquirer_start(struct inquirer *inquirer, const struct path *path)
{
    inquirer->path = path;
    ask(inquirer);
}

void inquirer_end(struct inquirer *inquirer)
{
    if (inquirer->running)
        discovery_cancel(inquirer->running);
    hf_discovery_free(inquirer->result);
    *inquirer = (struct inquirer){0};
}
