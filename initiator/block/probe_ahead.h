/*
 * Saves a repeated probe most of its round trips. The questions that the device answered last time
 * are sent together, and their answers are kept until their turn comes.
 */
#pragma once

#include "block/probe_answers.h"

struct early_answer {
    struct probe *probe;
    struct path_command command;
    uint8_t data[];
};

/* Whether this later question is to be sent along with the present one. */
bool probe_ahead_includes(const struct probe *probe, enum question later);
/* If the present question was asked ahead, makes its answer the probe's and returns true. */
bool probe_ahead_recall(struct probe *probe);
/* Before the present question's answer is judged. */
void probe_ahead_note_answer(struct probe *probe);
/* None of the commands may be outstanding. */
void probe_ahead_drop(struct probe *probe);
