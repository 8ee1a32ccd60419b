/* Recognises the target from the INQUIRY data that passes through a session. */
#include "scsi/sense.h"
#include "session/core.h"

enum {
    INQUIRY_OPCODE = 0x12,
    INQUIRY_EVPD = 0x01,
    INQUIRY_VENDOR_END = 16,
};

bool recognition_applies(const struct session *session, enum quirk quirk)
{
    return quirk_applies(quirk, session->status.products, &session->config.quirks);
}

bool recognition_may_apply(const struct session *session, enum quirk quirk)
{
    const uint32_t products = session->recognition.has_inquiry ? session->status.products : ~0U;
    return quirk_applies(quirk, products, &session->config.quirks);
}

/* Many appliances are LIO under another name, so an unknown vendor gets the warning too. */
static void warn_of_level_2(struct session *session)
{
    const uint32_t products = session->status.products ? session->status.products : ~0U;
    if (session->recognition.warned_of_level_2 || session_level(session) < 2 ||
        !quirk_applies(QUIRK_LIO_LEVEL_2, products, &session->config.quirks))
        return;
    session->recognition.warned_of_level_2 = true;
    session_log(session, HF_LEVEL_WARNING, "%s: %s; --erl 1 avoids that",
                recognition_applies(session, QUIRK_LIO_LEVEL_2)
                    ? "the target is LIO"
                    : "the target may be Linux's LIO under another name",
                quirk_rows[QUIRK_LIO_LEVEL_2].flaw);
}

void recognition_observe(struct session *session, const struct task *task)
{
    if (task->cdb[0] != INQUIRY_OPCODE || (task->cdb[1] & INQUIRY_EVPD) ||
        task->direction != HF_DATA_IN || task->status != SCSI_GOOD ||
        task->transferred < INQUIRY_VENDOR_END)
        return;
    struct inquiry inquiry;
    inquiry_parse(task->data, task->transferred, &inquiry);
    session->status.products |= products_of(&inquiry);
    session->recognition.has_inquiry = true;
    warn_of_level_2(session);
}
