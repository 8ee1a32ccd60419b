/*
 * The system calls beneath the library: epoll, timers, sockets, the clock and random numbers. The
 * linker leads the library's calls here, so all of it runs as it ships, and no packet is real.
 */
#pragma once

#include "engine/agenda.h"
#include "engine/dice.h"

struct host;
struct wire;

enum {
    MAX_DESCRIPTORS = 48
};

enum descriptor_kind {
    DESCRIPTOR_FREE,
    DESCRIPTOR_EPOLL,
    DESCRIPTOR_TIMER,
    DESCRIPTOR_COUNTER,
    DESCRIPTOR_SOCKET,
};

struct descriptor {
    enum descriptor_kind kind;
    bool is_watched;
    uint32_t events;
    uint64_t user_data;
    uint64_t due; /* when a timer or a counter is readable */
    struct wire *wire;
};

struct process {
    struct host *host;
    struct dice dice;
    void (*dispatch)(struct host *host);
    struct event turn;
    uint64_t stopped_until;
    uint32_t idle_turns;       /* in a row, each of which asked for the next at once */
    uint32_t descriptor_limit; /* all from here on are free */
    struct descriptor descriptors[MAX_DESCRIPTORS];
};

void process_init(struct process *process, struct host *host, struct dice dice,
                  void (*dispatch)(struct host *host));
/* Call it before calling the library: the system calls that follow are this process's. */
void process_enter(struct process *process);
/* One of its descriptors may have become ready. */
void process_wake(struct process *process);
