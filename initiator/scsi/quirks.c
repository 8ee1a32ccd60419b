/*
 * The one table of particular targets. A vendor's name is only a claim, and appliances change it,
 * so a flaw gets a row only where no remedy serves every target and nothing shows the flaw in time.
 */
#include "scsi/quirks.h"

#include <stdio.h>
#include <string.h>

#include "wire/text.h"

const struct product_row product_rows[PRODUCT_COUNT] = {
    [PRODUCT_LIO] = {"LIO", "LIO-ORG"},
    /* TrueNAS SCALE is SCST. TrueNAS CORE is not, but takes no harm from its row. */
    [PRODUCT_SCST] = {"SCST", "SCST_FIO,SCST_BIO,TrueNAS"},
    [PRODUCT_TGT] = {"tgt", "IET"},
    [PRODUCT_SPDK] = {"SPDK", "INTEL"},
};

const struct quirk_row quirk_rows[QUIRK_COUNT] = {
    [QUIRK_SCST_DATA_DIGEST] =
        {"scst-data-digest", PRODUCT_SCST,
         "it stores a damaged PDU of more than 16 KiB and answers GOOD, despite the data digest",
         "sends write data in PDUs of at most 16 KiB while data digests are on"},
    [QUIRK_SCST_WAITING_LOGIN] =
        {"scst-waiting-login", PRODUCT_SCST,
         "a login that replaces one which still waits for old commands does not wait for them",
         "keeps old writes in doubt for ten minutes once a login has ended unanswered"},
    [QUIRK_LIO_LEVEL_2] =
        {"lio-level-2", PRODUCT_LIO,
         "at error recovery level 2 one lost connection can crash its kernel, and so stop every "
         "host that uses it",
         "offers level 1 unless told otherwise, and warns when level 2 is in use"},
    [QUIRK_LIO_DAMAGED_WRITE] =
        {"lio-damaged-write", PRODUCT_LIO,
         "it can free a write twice after damage to its data, which corrupts its kernel's memory",
         "avoids that above level 0, by aborting the write and sending it anew; at level 0 LIO "
         "hangs up first, and the risk remains"},
    [QUIRK_LIO_IMMEDIATE_DATA] =
        {"lio-immediate-data", PRODUCT_LIO,
         "above level 0 it frees a write before rejecting its damaged immediate data, which can "
         "crash its kernel",
         "sends no immediate data above level 0 while data digests are on; InitialR2T=No on the "
         "target saves the round trip that this adds to a write"},
    [QUIRK_TGT_RECOVERY] = {"tgt-recovery", PRODUCT_TGT,
                            "it can be set to grant error recovery levels 1 and 2, and has neither",
                            "goes down to level 0 at the first fault that shows it"},
    [QUIRK_TGT_WWID] = {"tgt-wwid", PRODUCT_TGT, "its default WWIDs are the same on every server",
                        "pins the target's name with the WWID, and doctor warns of a default one"},
    [QUIRK_TGT_PREEMPT] =
        {"tgt-preempt", PRODUCT_TGT,
         "it has neither PREEMPT AND ABORT nor APTPL, and keeps a registration for every login",
         "removes this node's dead registrations, and fences only with plain_preempt=1"},
    [QUIRK_SPDK_PREEMPT] =
        {"spdk-preempt", PRODUCT_SPDK,
         "it lacks PREEMPT AND ABORT, drops the reservation of a holder that preempts its own key, "
         "and may give a new session another host's registration",
         "never preempts its own key, logs in again when it gets such a session, and fences only "
         "with plain_preempt=1"},
    [QUIRK_LIO_ABORT] =
        {"lio-abort", PRODUCT_LIO,
         "its PREEMPT AND ABORT ends running commands only for the key that holds the reservation, "
         "and then those of every host",
         "has the holder preempt its own key too when it fences, and warns when another node does"},
};

_Static_assert(QUIRK_COUNT <= 32, "a set of rows fits in 32 bits");

uint32_t products_of(const struct inquiry *inquiry)
{
    uint32_t products = 0;
    for (unsigned product = 0; product < PRODUCT_COUNT; product++) {
        if (text_list_position(product_rows[product].vendors, inquiry->vendor) >= 0)
            products |= 1U << product;
    }
    return products;
}

bool quirk_applies(enum quirk quirk, uint32_t products, const struct quirk_choices *choices)
{
    if (choices->off & 1U << quirk)
        return false;
    return (choices->on & 1U << quirk) || (products & 1U << quirk_rows[quirk].product);
}

static bool spells(const char *text, size_t length, const char *name)
{
    return strncasecmp(text, name, length) == 0 && name[length] == '\0';
}

static uint32_t rows_named(const char *name, size_t length)
{
    uint32_t rows = 0;
    for (unsigned quirk = 0; quirk < QUIRK_COUNT; quirk++) {
        const struct quirk_row *row = &quirk_rows[quirk];
        if (spells(name, length, row->name) ||
            spells(name, length, product_rows[row->product].name))
            rows |= 1U << quirk;
    }
    return rows;
}

static enum hf_status unknown_name(const char *name, size_t length, struct hf_error *error)
{
    char names[sizeof(error->message)] = "";
    for (unsigned quirk = 0; quirk < QUIRK_COUNT; quirk++)
        snprintf(names + strlen(names), sizeof(names) - strlen(names), "%s%s", quirk ? ", " : "",
                 quirk_rows[quirk].name);
    return error_set(error, HF_ERR_USAGE, "there is no quirk \"%.*s\"; there are %s",
                     (int)MIN(length, 40), name, names);
}

enum hf_status quirk_choose(struct quirk_choices *choices, const char *text, struct hf_error *error)
{
    const size_t length = strcspn(text, "= ");
    const uint32_t rows = rows_named(text, length);
    if (!rows)
        return unknown_name(text, length, error);
    bool on = true;
    if (text[length] && !text_parse_switch(text + length + strspn(text + length, "= "), &on))
        return error_set(error, HF_ERR_USAGE, "quirk must be NAME=on or NAME=off, not \"%s\"",
                         text);
    choices->on = on ? choices->on | rows : choices->on & ~rows;
    choices->off = on ? choices->off & ~rows : choices->off | rows;
    return HF_OK;
}
