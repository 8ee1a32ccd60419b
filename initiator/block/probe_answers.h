/* What each answer to a probe decides. Only the files that ask the questions use this. */
#pragma once

#include "block/internal.h"

/* In the order in which they are asked. */
enum question {
    ASK_INQUIRY,
    ASK_PAGES,
    ASK_SERIAL,
    ASK_IDENTIFICATION,
    ASK_IDENTIFICATION_BRIEFLY,
    ASK_PORT_GROUPS,
    ASK_READINESS,
    ASK_CAPACITY_16,
    ASK_CAPACITY_10,
    ASK_LIMITS,
    ASK_CHARACTERISTICS,
    ASK_PROVISIONING,
    ASK_MODE_6,
    ASK_ALL_MODES_6,
    ASK_ALL_MODES_10,
    ASK_BLOCK, /* a READ, which has the last word on a disk that has said it is not ready */
    ASK_NOTHING,
};

enum start {
    START_NOT_TRIED,
    START_SENT, /* in place of the question, which is then asked again */
    START_ACCEPTED,
    START_REFUSED,
};

struct probe {
    struct nexus *nexus;
    enum question question;
    uint32_t skipped; /* a bit for each question */
    enum start start;
    bool names_failed;      /* a page that may hold its only name could not be read */
    struct sense readiness; /* the answer to TEST UNIT READY */
    struct device seen;
    uint32_t answered;                       /* a bit for each question that got a good answer */
    uint32_t outstanding;                    /* commands */
    struct early_answer *early[ASK_NOTHING]; /* to questions that were asked ahead of their turn */
    struct path_command command;
    uint8_t answer[]; /* MAX_BLOCK_SIZE bytes */
};

/* The optional page that the question asks for; 0 if it is another kind of question. */
uint8_t question_page(enum question question);
/* Takes in the end of the probe's command. False when that ends the probe. */
bool probe_take(struct probe *probe);
/* Every question has been asked. */
void probe_succeed(struct probe *probe);
