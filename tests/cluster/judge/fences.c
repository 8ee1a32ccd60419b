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
    else if (node->promise == PROMISED_OFF &&
             !is_known_fault(
                 landing->accepted < node->fenced &&
                 (landing->storage_time > SHORTEST_COMMAND_TIMEOUT || node->had_two_fencers)))
        convict("fence", place, "%s is fenced, but its write to %s landed", host->name,
                place_text(place));
    else if (landing->io && landing->io->began < node->fenced && landing->sent > node->fenced)
        convict("fence", place,
                "%s was sent again, though it was outstanding when the node was fenced",
                io_text(landing->io));
}

bool fence_explains(const struct io *io)
{
    return scenario.is_cluster && !has_been_on_since(io->host, io->began);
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

void judge_registration(struct host *host, struct hf_lun *lun)
{
    if (hf_pr_standing(lun)->state == HF_PR_REGISTERED)
        return;
    const bool restores_doubt = scenario.habits.registers_sessions && host->life->previous &&
                                host->life->previous->ending != LOGGED_OUT &&
                                now() < host->life->began_at + SECOND &&
                                has_been_on_since(host, NEVER);
    if (was_misled(host, (uint32_t)hf_lun_info(lun)->number) || is_known_fault(restores_doubt))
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
        now() > state->aptpl_since + host_patience(sender) / 10)
        convict("aptpl", NOWHERE, "%s turned APTPL off for LUN %u", sender->name, lun);
    EACH_HOST(host) {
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
           !upsets.keys_were_hidden && upsets.released < order->began;
}

static void judge_off(const struct order *order)
{
    /* A key that is absent after such a restart may yet come back, so a refusal is right. */
    const bool lacks_evidence =
        scenario.aptpl && scenario.habits.restores_keys_at_login && upsets.restarted;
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
