/* PERSISTENT RESERVE IN data. Input: the service action, then the data. */
#include "fuzz.h"
#include "scsi/reservation.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, MIN(size, PR_IN_MAX_LENGTH)};
    const enum hf_pr_query query = take_byte(&input) % 4;
    const uint16_t room = (uint16_t)input.left;
    const uint16_t more = pr_in_more_room(query, input.bytes, input.left, room);
    REQUIRE(more == 0 || more > room);

    struct hf_pr_report *report = NULL;
    if (pr_in_decode(query, input.bytes, input.left, &report, NULL) != HF_OK)
        return 0;
    REQUIRE(report->summary.entries <= input.left / 8);
    for (size_t i = 0; i < report->summary.entries; i++)
        REQUIRE(!report->entries[i].initiator || is_printable(report->entries[i].initiator));
    hf_pr_report_free(report);
    return 0;
}
