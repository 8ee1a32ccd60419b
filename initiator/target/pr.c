/* The public calls for persistent reservations. */
#include "scsi/reservation.h"
#include "target/pr_call.h"

const struct hf_pr_standing *hf_pr_standing(const struct hf_lun *lun)
{
    return &lun->reservation.registration;
}

void hf_pr_restore(struct hf_lun *lun, const struct hf_pr_standing *standing)
{
    reservation_restore(&lun->reservation, standing);
}

void hf_pr_set_storing(struct hf_lun *lun, bool storing)
{
    reservation_set_storing(&lun->reservation, storing);
}

const struct hf_pr_history *hf_pr_history(const struct hf_lun *lun)
{
    return &lun->reservation.history;
}

enum hf_status hf_pr_restore_history(struct hf_lun *lun, const struct hf_pr_history *history)
{
    if (!lun || !history || history->size != sizeof(*history) ||
        history->count > HF_PR_HISTORY_KEYS)
        return HF_ERR_USAGE;
    reservation_restore_history(&lun->reservation, history);
    return HF_OK;
}

uint32_t hf_pr_findings(const struct hf_lun *lun)
{
    return reservation_findings(&lun->reservation);
}

enum hf_status hf_pr_test_async(struct hf_lun *lun, uint32_t tests, hf_done_fn *done, void *user)
{
    const uint32_t known =
        HF_PR_TEST_ACCESS | HF_PR_TEST_ABORT | HF_PR_TEST_PATHS | HF_PR_TEST_RESTARTS;
    struct pr_call *call = NULL;
    const enum hf_status status =
        pr_call_new(lun, tests & ~known ? "a test is unknown" : NULL, done, user, &call);
    return call ? pr_call_started(call,
                                  reservation_test(&lun->reservation, tests, pr_call_done, call))
                : status;
}

enum hf_status hf_pr_test(struct hf_lun *lun, uint32_t tests, struct hf_error *error)
{
    return WAIT_ON_TARGET(lun ? lun->target : NULL, error, hf_pr_test_async, lun, tests);
}

enum hf_status hf_pr_in_async(struct hf_lun *lun, enum hf_pr_query query,
                              struct hf_pr_report **report, hf_done_fn *done, void *user)
{
    const char *fault = !report                 ? "no place for the report was given"
                        : !pr_query_name(query) ? "the query is unknown"
                                                : NULL;
    struct pr_call *call = NULL;
    if (report)
        *report = NULL;
    const enum hf_status status = pr_call_new(lun, fault, done, user, &call);
    if (!call)
        return status;
    call->result = report;
    return pr_call_started(
        call, reservation_in(&lun->reservation, query, &call->report, pr_call_done, call));
}

enum hf_status hf_pr_in(struct hf_lun *lun, enum hf_pr_query query, struct hf_pr_report **report,
                        struct hf_error *error)
{
    return WAIT_ON_TARGET(lun ? lun->target : NULL, error, hf_pr_in_async, lun, query, report);
}

enum hf_status hf_pr_check(const struct hf_pr_request *request, struct hf_error *error)
{
    if (!request || request->size != sizeof(*request))
        return error_set(error, HF_ERR_USAGE, "the request's size is not set");
    return pr_out_check(request, error);
}

enum hf_status hf_pr_out_async(struct hf_lun *lun, const struct hf_pr_request *request,
                               hf_done_fn *done, void *user)
{
    struct hf_error fault;
    struct pr_call *call = NULL;
    const enum hf_status status = pr_call_new(
        lun, hf_pr_check(request, &fault) == HF_OK ? NULL : fault.message, done, user, &call);
    return call ? pr_call_started(call,
                                  reservation_out(&lun->reservation, request, pr_call_done, call))
                : status;
}

enum hf_status hf_pr_out(struct hf_lun *lun, const struct hf_pr_request *request,
                         struct hf_error *error)
{
    return WAIT_ON_TARGET(lun ? lun->target : NULL, error, hf_pr_out_async, lun, request);
}
