/* What is known of particular targets: how each is recognised, its flaws, and what is done. */
#pragma once

#include "base/error.h"
#include "scsi/inquiry.h"

enum product {
    PRODUCT_LIO,
    PRODUCT_SCST,
    PRODUCT_TGT,
    PRODUCT_SPDK,
    PRODUCT_COUNT,
};

enum quirk {
    QUIRK_SCST_DATA_DIGEST,
    QUIRK_SCST_WAITING_LOGIN,
    QUIRK_LIO_LEVEL_2,
    QUIRK_LIO_DAMAGED_WRITE,
    QUIRK_LIO_IMMEDIATE_DATA,
    QUIRK_TGT_RECOVERY,
    QUIRK_TGT_WWID,
    QUIRK_TGT_PREEMPT,
    QUIRK_SPDK_PREEMPT,
    QUIRK_LIO_ABORT,
    QUIRK_COUNT,
};

struct product_row {
    const char *name;
    const char *vendors; /* of standard INQUIRY data, with commas between them */
};

struct quirk_row {
    const char *name; /* stable, since settings store it */
    enum product product;
    const char *flaw;
    const char *remedy; /* what Holdfast does */
};

extern const struct product_row product_rows[PRODUCT_COUNT];
extern const struct quirk_row quirk_rows[QUIRK_COUNT];

/* The rows that the user has turned on or off, with a bit for each. */
struct quirk_choices {
    uint32_t on, off;
};

/* Returns a set of products, with a bit for each; 0 when the vendor is none of them. */
uint32_t products_of(const struct inquiry *inquiry);
/* Whether the row is in force for a target that was recognised as `products`. */
bool quirk_applies(enum quirk quirk, uint32_t products, const struct quirk_choices *choices);
/* Applies a user's NAME, NAME=on or NAME=off. A product's name stands for all its rows. */
enum hf_status quirk_choose(struct quirk_choices *choices, const char *text,
                            struct hf_error *error);
