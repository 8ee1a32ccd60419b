/* Stands in for service/registration_module.c, with memory for a file. */
#include "hosts/stored_keys.h"

#include "service/registration_module.h"

static struct stored_lun *stored_of(struct host *host, struct hf_lun *lun)
{
    return &host->stored[hf_lun_info(lun)->number];
}

void keys_restore(struct host *host, struct hf_lun *lun)
{
    const struct stored_lun stored = *stored_of(host, lun);
    if (hf_pr_standing(lun)->state != HF_PR_UNREGISTERED ||
        stored.standing.state == HF_PR_UNREGISTERED)
        return;
    hf_pr_restore_history(lun, &stored.history);
    hf_pr_restore(lun, &stored.standing);
}

void keys_store(struct host *host, struct hf_lun *lun)
{
    stored_of(host, lun)->standing = *hf_pr_standing(lun);
    stored_of(host, lun)->history = *hf_pr_history(lun);
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wunused-parameter"

void __wrap_registration_restore(struct service *service, struct hf_lun *lun)
{
    keys_restore((struct host *)service, lun);
}

struct hf_pr_standing __wrap_registration_of(struct service *service, struct hf_lun *lun)
{
    return *hf_pr_standing(lun);
}

void __wrap_registration_when_saved(struct service *service, struct hf_lun *lun,
                                    struct save_waiter *waiter)
{
    keys_store((struct host *)service, lun);
    waiter->done(waiter, NULL);
}
/* NOLINTEND(bugprone-reserved-identifier) */
