/* What goes wrong in a seed. A fault is due once so many requests have begun. */
#pragma once

#include "engine/network.h"

enum {
    MAX_FAULTS = 8
};

/* What the judge may know of them. */
struct upsets {
    uint64_t last_at;    /* the latest time at which a fault began, ended, or will end its work */
    uint64_t sick_at;    /* the latest time at which a portal was sick; NEVER while one is */
    uint64_t power_lost; /* the latest tick at which the array lost power, or 0 */
    uint64_t restarted;  /* or restarted as a whole, likewise */
    uint64_t released;   /* or an administrator released the reservations */
    uint64_t nodelist_changed; /* or the nodelist changed */
    bool tags_changed, keys_were_hidden, state_was_lost;
    uint32_t resets;
    uint32_t count;          /* of faults that have begun */
    uint64_t promised_pause; /* while the only fault is a lost link; else NEVER */
};

extern struct upsets upsets;

static inline void upset_until(uint64_t time)
{
    upsets.last_at = MAX(upsets.last_at, time);
}

/* `chosen` has a bit for each of the faults drawn that is to happen. */
void faults_draw(struct dice *dice, uint32_t chosen);
void faults_follow_progress(void);
/* Lets a fault that is due strike at the worst moment: just as a host has sent this. */
void faults_take_aim(struct wire *wire, struct packet *packet);

/* What a fault has left behind keeps the host from all its paths just now. */
void faults_note_aftermath(struct host *host);

bool faults_are_in_force(void);
/* True while a connection that its host has closed still has packets in the network. */
bool faults_hold_packets(void);
void faults_release_packets(void);
/* Ends those that are in force, and calls off the rest. */
void faults_end(void);
