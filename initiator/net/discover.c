/* Asks a portal for its targets. */
#include "net/discover.h"

#include <openssl/crypto.h>

#include "net/call.h"
#include "net/link.h"
#include "net/options.h"
#include "net/send_targets.h"

/* The answer is in hand by then, so a slow logout is not worth waiting for. */
#define LOGOUT_PATIENCE SECOND

enum discoverer_state {
    DISCOVERER_LOGGING_IN,
    DISCOVERER_ASKING,
    DISCOVERER_LOGGING_OUT,
    DISCOVERER_FINISHED,
};

struct discoverer {
    enum discoverer_state state;
    struct hf_context *context;
    struct link *link;
    struct portal portal;
    struct text_exchange exchange;
    uint64_t deadline;
    struct timer timer;
    struct deferred report;
    struct stoppable stoppable;

    struct hf_discovery *found;
    struct hf_error error;
    struct hf_discovery **result;
    hf_done_fn *done;
    void *user;
};

/* The session keeps the deadline of the login, and can say more about why it passed. */
static void transition(struct discoverer *discoverer, enum discoverer_state state)
{
    struct loop *loop = context_loop(discoverer->context);
    discoverer->state = state;
    switch (state) {
    case DISCOVERER_LOGGING_IN:
        break;
    case DISCOVERER_ASKING:
        timer_set(loop, &discoverer->timer, discoverer->deadline);
        session_exchange_text(link_session(discoverer->link), &discoverer->exchange);
        break;
    case DISCOVERER_LOGGING_OUT:
        timer_set(loop, &discoverer->timer,
                  MIN(discoverer->deadline, loop_now(loop) + LOGOUT_PATIENCE));
        session_logout(link_session(discoverer->link));
        break;
    case DISCOVERER_FINISHED:
        timer_cancel(&discoverer->timer);
        loop_defer(loop, &discoverer->report);
        break;
    }
}

/* Nothing that goes wrong once the answer is in hand matters. */
static void finish(struct discoverer *discoverer, const struct hf_error *error)
{
    if (discoverer->state == DISCOVERER_FINISHED)
        return;
    if (error && discoverer->state != DISCOVERER_LOGGING_OUT)
        discoverer->error = *error;
    transition(discoverer, DISCOVERER_FINISHED);
}

void discovery_cancel(struct discoverer *discoverer)
{
    discoverer->state = DISCOVERER_FINISHED;
    if (discoverer->link)
        link_free(discoverer->link);
    timer_cancel(&discoverer->timer);
    deferred_cancel(&discoverer->report);
    stoppable_end(&discoverer->stoppable);
    hf_discovery_free(discoverer->found);
    free(discoverer);
}

static void report(struct deferred *deferred)
{
    struct discoverer *discoverer = CONTAINER_OF(deferred, struct discoverer, report);
    const struct discoverer last = *discoverer;
    *last.result = last.found;
    discoverer->found = NULL;
    discovery_cancel(discoverer);
    last.done(last.user, last.found ? NULL : &last.error);
}

static void on_deadline(struct timer *timer)
{
    struct discoverer *discoverer = CONTAINER_OF(timer, struct discoverer, timer);
    char portal[PORTAL_TEXT_SIZE];
    struct hf_error error;
    error_set(&error, HF_ERR_TIMEOUT,
              "%s accepted the login but did not list its targets in time; try a longer --timeout",
              portal_format(&discoverer->portal, portal));
    finish(discoverer, &error);
}

static void on_stop(struct stoppable *stoppable, enum hf_status why)
{
    struct hf_error error;
    error_set(&error, why, "the discovery failed: %s", stop_reason(why));
    finish(CONTAINER_OF(stoppable, struct discoverer, stoppable), &error);
}

static void on_log(void *user, enum hf_level level, const char *line)
{
    const struct discoverer *discoverer = user;
    context_emit(discoverer->context, (struct hf_event){.level = level}, "%s", line);
}

static void on_answer(struct text_exchange *exchange, const char *answer, size_t length,
                      const struct hf_error *error)
{
    struct discoverer *discoverer = CONTAINER_OF(exchange, struct discoverer, exchange);
    if (discoverer->state != DISCOVERER_ASKING)
        return;
    if (error) {
        finish(discoverer, error);
        return;
    }
    send_targets_parse(answer, length, &discoverer->portal, &discoverer->found, &discoverer->error);
    transition(discoverer, DISCOVERER_LOGGING_OUT);
    const struct hf_discovery *found = discoverer->found;
    if (found && found->skipped)
        context_emit(discoverer->context, (struct hf_event){.level = HF_LEVEL_WARNING},
                     "discovery left out %zu unusable %s %s", found->skipped,
                     found->skipped == 1 ? "entry:" : "entries, the first being",
                     found->first_skipped.message);
}

static void on_up(void *user)
{
    struct discoverer *discoverer = user;
    if (discoverer->state == DISCOVERER_LOGGING_IN)
        transition(discoverer, DISCOVERER_ASKING);
}

static void on_end(void *user, const struct hf_error *error)
{
    finish(user, error);
}

static void on_sense(void *user, const uint8_t lun[LUN_SIZE], const uint8_t *sense, size_t length)
{
    (void)user, (void)lun, (void)sense, (void)length;
}

static enum hf_status open_link(struct discoverer *discoverer, struct hf_options *options)
{
    /* A stored ISID might evict a running login from a target that confuses session types. */
    options->isid_source = NULL;
    struct session_config *config = &options->session;
    enum hf_status status = options_check(options, true, &discoverer->error);
    if (status == HF_OK)
        status = options_isid(options, 0, "", config->isid, &discoverer->error);
    if (status != HF_OK)
        return status;

    account_apply(&options->discovery, config);
    config->target_name[0] = '\0';
    config->portal_count = 1;
    config->offer.max_connections = 1;
    config->keep_trying = config->has_other_paths = config->probe_snack = false;
    const struct session_events events = {.up = on_up,
                                          .down = on_end,
                                          .closed = on_end,
                                          .sense = on_sense,
                                          .log = on_log,
                                          .user = discoverer};
    discoverer->link = link_new(context_loop(discoverer->context), config,
                                options->bind_count ? options->binds[0] : NULL, &events);
    return discoverer->link ? HF_OK : error_no_memory(&discoverer->error);
}

enum hf_status discovery_start(struct hf_context *context, const struct hf_options *options,
                               struct hf_discovery **result, hf_done_fn *done, void *user,
                               struct discoverer **handle)
{
    static const char request[] = "SendTargets=All";
    if (!context)
        return HF_ERR_USAGE;
    if (!options || !result || !done)
        return call_refuse(context, HF_ERR_USAGE,
                           "a discovery needs options, a place for its result and a callback");
    struct discoverer *discoverer = malloc(sizeof(*discoverer));
    if (!discoverer)
        return call_lacks_memory(context);
    *discoverer = (struct discoverer){
        .state = DISCOVERER_LOGGING_IN,
        .context = context,
        .portal = options->session.portals[0],
        .exchange = {.request = request,
                     .request_length = sizeof(request),
                     .answer_limit = MAX_DISCOVERY_TEXT,
                     .done = on_answer},
        .deadline = loop_now(context_loop(context)) + options->session.login_timeout,
        .result = result,
        .done = done,
        .user = user,
    };
    timer_init(&discoverer->timer, on_deadline);
    deferred_init(&discoverer->report, report);
    stoppable_begin(&discoverer->stoppable, context, user, on_stop);

    /* A failure here goes to `done` too, since only that can carry a message. */
    struct hf_options changed = *options;
    if (open_link(discoverer, &changed) != HF_OK)
        transition(discoverer, DISCOVERER_FINISHED);
    OPENSSL_cleanse(&changed, sizeof(changed));
    *handle = discoverer;
    return HF_OK;
}

enum hf_status hf_discover_async(struct hf_context *context, const struct hf_options *options,
                                 struct hf_discovery **result, hf_done_fn *done, void *user)
{
    struct discoverer *handle = NULL;
    return discovery_start(context, options, result, done, user, &handle);
}

enum hf_status hf_discover(struct hf_context *context, const struct hf_options *options,
                           struct hf_discovery **result, struct hf_error *error)
{
    return WAIT_FOR(context, error, hf_discover_async, context, options, result);
}
