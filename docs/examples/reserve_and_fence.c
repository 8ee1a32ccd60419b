/*
 * Registers a key on a shared disk, reserves the disk for registered hosts, and, given a second
 * key, fences the host that has it. Uses the blocking calls.
 *
 *   ./reserve_and_fence INITIATOR-NAME LUN-URL OWN-KEY [VICTIM-KEY]
 *
 * A real cluster node also stores its ISID and its standing: see hf_options_set_isid_source() and
 * hf_pr_restore() in libholdfast(3).
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <holdfast/holdfast.h>

static struct hf_error error;

static void must(enum hf_status status)
{
    if (status != HF_OK) {
        fprintf(stderr, "reserve_and_fence: %s\n", error.message);
        exit((int)status);
    }
}

static void change(struct hf_lun *lun, enum hf_pr_action action, uint64_t key, uint64_t action_key)
{
    const struct hf_pr_request request = {
        .size = sizeof(request),
        .action = action,
        .type = HF_PR_WRITE_EXCLUSIVE_REGISTRANTS_ONLY,
        .key = key,
        .action_key = action_key,
    };
    must(hf_pr_out(lun, &request, &error));
}

/* Returns how many keys it printed. */
static size_t show(struct hf_lun *lun, enum hf_pr_query query, const char *label)
{
    struct hf_pr_report *report = NULL;
    must(hf_pr_in(lun, query, &report, &error));
    const size_t count = hf_pr_summary(report)->entries;
    for (size_t i = 0; i < count; i++)
        printf("%s 0x%" PRIx64 "\n", label, hf_pr_entry(report, i)->key);
    hf_pr_report_free(report);
    return count;
}

static uint64_t parse_key(const char *text)
{
    char *end = NULL;
    const uint64_t key = strtoull(text, &end, 16);
    if (key == 0 || *end) {
        fprintf(stderr, "reserve_and_fence: a key is a hexadecimal number other than 0\n");
        exit(HF_ERR_USAGE);
    }
    return key;
}

int main(int argc, char **argv)
{
    if (argc != 4 && argc != 5) {
        fprintf(stderr, "usage: reserve_and_fence INITIATOR-NAME LUN-URL OWN-KEY [VICTIM-KEY]\n");
        return HF_ERR_USAGE;
    }
    const uint64_t key = parse_key(argv[3]);
    const uint64_t victim = argc == 5 ? parse_key(argv[4]) : 0;

    struct hf_options *options = hf_options_new();
    struct hf_context *context = NULL;
    struct hf_target *target = NULL;
    must(hf_options_set(options, "initiator-name", argv[1], &error));
    must(hf_options_set(options, "url", argv[2], &error));
    must(hf_context_new(&context, &error));
    must(hf_target_new(context, options, &target, &error));
    must(hf_login(target, &error));
    const char *number = hf_options_get(options, "lun");
    struct hf_lun *lun = number ? hf_target_find_lun(target, strtoull(number, NULL, 10)) : NULL;
    if (!lun) {
        fprintf(stderr, "reserve_and_fence: the URL names none of the target's LUNs\n");
        exit(HF_ERR_NOT_FOUND);
    }

    change(lun, HF_PR_REGISTER_IGNORE, 0, key);
    if (show(lun, HF_PR_READ_RESERVATION, "found reserved by") == 0)
        change(lun, HF_PR_RESERVE, key, 0);
    if (victim)
        change(lun, HF_PR_PREEMPT_ABORT, key, victim);
    show(lun, HF_PR_READ_KEYS, "registered");
    show(lun, HF_PR_READ_RESERVATION, "reserved by");

    must(hf_logout(target, &error));
    hf_target_free(target);
    hf_context_free(context);
    hf_options_free(options);
    return EXIT_SUCCESS;
}
