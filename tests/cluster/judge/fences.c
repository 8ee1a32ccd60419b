/*
 * What the agent promises. After "off" no write of the victim lands. After "on" the node can write
 * and fence. Nothing else fences a node or drops the reservation.
 */
#include "array/array.h"
#include "faults/faults.h"
#include "hosts/cluster.h"
#include "judge/judge.h"

static bool has_been_on_since(const struct host *host, uint64_t since)
{
    const struct node *node = &nodes[host->index];
    return node->promise == PROMISED_ON && node->promised < since;
}

void judge_fenced_write(const struct landing *landing, struct place place)
{
    const struct host *host = landing->wire->host;
    const struct node *node = &nodes[host->index];
    const bool outlasted_preempt =
        landing->accepted < node->fenced && !scenario.habits.has_preempt_and_abort;
    if (node->promise == PROMISED_OFF && outlasted_preempt)
        tally(EXCUSE_PLAIN_PREEMPT);
    else if (node->promise == PROMISED_OFF && landing->accepted < node->fenced &&
             node->may_have_writes)
        tally(EXCUSE_NOT_THE_HOLDER);
    else if (node->promise == PROMISED_OFF && landing->accepted < node->fenced &&
             landing->is_late && scenario.habits.aborts_by_holder)
        tally(EXCUSE_CLOSED_CONNECTION);
    else if (node->promise == PROMISED_OFF)
        convict("fence", place, "%s is fenced, but its write to %s landed", host->name,
                place_text(place));
    else if (landing->io && landing->io->began < node->fenced && landing->sent > node->fenced &&
             !(landing->is_late && landing->sent < node->unfenced && tally(EXCUSE_AFTER_UNFENCING)))
        convict("fence", place,
                "%s was sent again, though it was outstanding when the node was fenced",
                io_text(landing->io));
}

/* LIO may have forgotten the name of a former holder, until that node registers anew. */
static bool awaits_on_after_release(const struct host *host)
{
    return scenario.habits.judges_by_name && upsets.released > nodes[host->index].unfenced &&
           host->life->was_locked_out > upsets.released && tally(EXCUSE_AFTER_RELEASE);
}

bool fence_explains(const struct io *io)
{
    return scenario.is_cluster &&
           (!has_been_on_since(io->host, io->began) || awaits_on_after_release(io->host));
}

/* A node has to believe a list without its key, while no other active path is known to work. */
static bool was_misled(const struct host *host, uint32_t lun)
{
    struct reservations *state = &array.disks[lun].reservations;
    bool is_dormant = scenario.habits.restores_keys_at_login && upsets.restarted;
    EACH_REGISTRATION(registration, state)
        is_dormant &= registration->host != host;
    return is_dormant ||
           (upsets.keys_were_hidden && (scenario.habits.alua == ALUA_EXPLICIT ||
                                        !host_has_path(host, lun, now() - host_patience(host))));
}

/* Its only registrations are as many as its lost REGISTERs may have made, and none can vouch. */
static bool lost_register(const struct host *host, const struct hf_event *event)
{
    return host->upsets > 0 && strstr(event->message, "while a new session registered") &&
           (!scenario.habits.has_full_status || host->life->previous) &&
           tally(EXCUSE_LOST_REGISTER);
}

void judge_registration(struct host *host, const struct hf_event *event)
{
    struct hf_lun *lun = event->lun;
    if (hf_pr_standing(lun)->state == HF_PR_REGISTERED)
        return;
    if (was_misled(host, (uint32_t)hf_lun_info(lun)->number) ||
        (has_been_on_since(host, NEVER) && lost_register(host, event)))
        cluster_lose_key(host);
    else if (has_been_on_since(host, NEVER))
        convict("self-fence", NOWHERE, "%s counts itself as fenced, though nobody has fenced it",
                host->name);
}

void judge_release(void)
{
    EACH_HOST(host) {
        if (upsets.count == 1 && has_been_on_since(host, upsets.released) &&
            !array.disks[0].reservations.holder &&
            !host_raised_alarm(host, 0, upsets.released, NEVER))
            convict("unreserved", NOWHERE, "the reservation is gone, and %s raises no alarm",
                    host->name);
    }
}

static bool lists(const struct reservations *state, uint64_t key)
{
    for (uint32_t i = 0; i < state->limit; i++) {
        if (state->registrations[i].key == key)
            return true;
    }
    return false;
}

/* An agent that has given its PREEMPT up cannot know when it will arrive. */
static bool is_late_preempt(const struct key_change *change, const struct host *victim)
{
    const struct node *node = &nodes[victim->index];
    return change->preempted == node->key && change->wire->host != victim &&
           node->promise != PROMISED_OFF && node->fencers == 0 &&
           (change->wire->is_closed || node->was_spared);
}

void judge_keys(const struct key_change *change)
{
    const struct reservations *state = &change->disk->reservations;
    const struct host *sender = change->wire->host;
    const uint32_t lun = change->disk->lun;
    if (change->was_reserved && !state->holder)
        convict("unreserved", NOWHERE, "%s dropped the reservation of LUN %u", sender->name, lun);
    /* A node cannot help a race with another that is just turning it on. */
    if (change->had_aptpl && !state->aptpl && !change->wire->is_closed &&
        now() > MAX(state->aptpl_since, sender->process.stopped_until) + host_patience(sender) / 10)
        convict("aptpl", NOWHERE, "%s turned APTPL off for LUN %u", sender->name, lun);
    EACH_HOST(host) {
        if (host == sender && change->wire->is_closed && change->wire->life->lost_state &&
            lists(state, nodes[host->index].key) && nodes[host->index].promise != PROMISED_ON &&
            tally(EXCUSE_FORGOTTEN_REGISTER))
            cluster_void_fence(host);
        if (lists(state, nodes[host->index].key))
            continue;
        if (is_late_preempt(change, host) && tally(EXCUSE_LATE_PREEMPT))
            cluster_lose_key(host);
        else if (has_been_on_since(host, NEVER))
            convict("self-fence", NOWHERE,
                    "%s removed the key of %s from LUN %u, and was not told to", sender->name,
                    host->name, lun);
    }
}

/* No fault has been at work, and all that the agent needs was within its reach. */
static bool had_calm(const struct order *order)
{
    const struct host *host = order->host;
    const uint64_t since = order->began_at - host_patience(host);
    for (uint32_t i = 0; i < scenario.portal_count; i++) {
        if (host->troubled_at[i] > since)
            return false;
    }
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        if (!host_has_path(host, lun, since))
            return false;
    }
    return true;
}

static void judge_on(const struct order *order)
{
    const struct host *host = order->host;
    /* A node that joins may be asked to try again, but not for ever: see run.c. */
    if (order->error.status != HF_OK && host->upsets == 0)
        convict("locked-out", NOWHERE, "\"on\" fails on %s: %s", host->name, order->error.message);
    const bool cannot_fence = !order->plain_preempt && !scenario.habits.has_preempt_and_abort;
    if (order->error.status == HF_OK && order->warned_of_preempt != cannot_fence &&
        host->upsets == 0)
        convict("agent", NOWHERE, "\"on\" %s of a lack of PREEMPT AND ABORT",
                cannot_fence ? "does not warn" : "warns wrongly");
}

/* True when the node could fence throughout, by all that the agent has said. */
static bool was_fit(const struct order *order)
{
    return has_been_on_since(order->host, order->began) && cluster_keys_fit_since(order->began) &&
           !upsets.keys_were_hidden && upsets.released < order->began &&
           !awaits_on_after_release(order->host);
}

/* The array looks as if it had not restarted, or as if the victim's key were back in full. */
static bool hides_registration(struct reservations *state, const struct order *order)
{
    bool is_unseen = false;
    for (uint32_t i = 0; i < state->limit; i++) {
        const struct registration *saved = &state->registrations[i];
        if (!saved->key || !saved->is_dormant || saved->host != order->subject)
            continue;
        if (has_bit(saved->seen_by, order->host->index))
            return false;
        is_unseen = true;
    }
    return is_unseen &&
           (state->was_taken_for_new || has_bit(state->restored, order->subject->index));
}

bool missed_saved_key(const struct order *order)
{
    for (uint32_t lun = 0; lun < scenario.lun_count; lun++) {
        if (hides_registration(&array.disks[lun].reservations, order))
            return tally(EXCUSE_UNSEEN_KEY);
    }
    return false;
}

static void judge_off(const struct order *order)
{
    /* An absent key may yet come back after a restart, which other faults can leave in doubt. */
    const bool lacks_evidence = scenario.aptpl && scenario.habits.restores_keys_at_login &&
                                (upsets.restarted || upsets.count > 1) &&
                                strstr(order->error.message, "restarted");
    if (order->error.status != HF_OK && was_fit(order) && !lacks_evidence)
        convict("locked-out", NOWHERE, "%s is unfenced, but cannot fence %s: %s", order->host->name,
                order->subject->name, order->error.message);
}

static void judge_monitor(const struct order *order)
{
    const struct host *host = order->host;
    const uint64_t last_loss = MAX(upsets.restarted, upsets.released);
    if (order->error.status == HF_OK && !array.disks[0].reservations.holder &&
        last_loss < order->began && nodes[host->index].has_joined)
        convict("agent", NOWHERE, "\"monitor\" passes on %s, though there is no reservation",
                host->name);
    if (order->error.status != HF_OK && was_fit(order) && last_loss == 0)
        convict("agent", NOWHERE, "\"monitor\" fails on %s without cause: %s", host->name,
                order->error.message);
}

void judge_order(const struct order *order)
{
    const enum hf_status status = order->error.status;
    const bool is_outage = status == HF_ERR_UNREACHABLE || status == HF_ERR_TIMEOUT ||
                           status == HF_ERR_CANCELLED || status == HF_ERR_BUSY ||
                           status == HF_ERR_IO;
    const struct life *life = order->host->life;
    if ((is_outage && !had_calm(order)) || life->leaving != NEVER || life->ended != NEVER ||
        life->began > order->began)
        return;
    if (order->action == ORDER_ON)
        judge_on(order);
    else if (order->action == ORDER_OFF)
        judge_off(order);
    else
        judge_monitor(order);
}
