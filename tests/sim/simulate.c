/* Runs seeded simulations, or replays one. */
#include <getopt.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

#include "sim/sim.h"

static const char usage[] =
    "usage: simulate [--first SEED] [--seeds COUNT] [--failures MOST] [--thorough]\n"
    "       simulate --replay SEED\n"
    "--thorough also fails unless every kind of fault struck and every remedy was used.\n";

struct options {
    uint64_t first, seeds, failures;
    bool traced, thorough;
};

struct totals {
    uint64_t passed, failed, jobs, cmd_sn_wraps;
    uint64_t struck[FAULT_COUNT];
    uint64_t counters[COUNTER_COUNT];
    uint64_t held_to[3]; /* runs with faults, by the harshest remedy that those excused */
};

static char last_words[64];

static void say_last_words(void)
{
    const ssize_t written = write(STDERR_FILENO, last_words, strlen(last_words));
    (void)written;
}

static void on_crash(int number)
{
    say_last_words();
    signal(number, SIG_DFL);
    raise(number);
}

static void name_the_seed_on_a_crash(void)
{
    signal(SIGABRT, on_crash);
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_set_death_callback(say_last_words);
#else
    signal(SIGSEGV, on_crash);
#endif
}

static void describe(const struct scenario *scenario)
{
    static const char *const names[] = {"strict", "LIO", "tgt"};
    printf("A %s target with a window of %u; %u jobs, %u at a time; up to %u faults of:",
           names[scenario->habits.personality], scenario->habits.window, scenario->jobs,
           scenario->depth, scenario->fault_budget);
    for (enum fault fault = FAULT_NONE + 1; fault < FAULT_COUNT; fault++) {
        if (scenario->faults >> fault & 1)
            printf(" %s;", fault_name(fault));
    }
    putchar('\n');
}

static void add_up(struct totals *totals, const struct sim *sim)
{
    totals->jobs += sim->job_count;
    totals->cmd_sn_wraps += sim->checker.cmd_sn_wrapped;
    for (size_t i = 0; i < FAULT_COUNT; i++)
        totals->struck[i] += sim->faults.struck[i];
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        totals->counters[i] += session_status(sim->session)->counters[i];
    const unsigned excused = sim->faults.excused;
    if (excused)
        totals->held_to[excused & REMEDY_REINSTATE ? 2 : excused > REMEDY_RESEND]++;
}

static void run_seed(uint64_t seed, bool traced, struct totals *totals)
{
    const struct scenario scenario = scenario_from_seed(seed);
    snprintf(last_words, sizeof(last_words), "seed %" PRIu64 ": crashed\n", seed);
    if (traced)
        describe(&scenario);

    struct sim *sim = sim_new(&scenario, seed, traced);
    sim_play(sim);
    add_up(totals, sim);
    sim_stop(sim);
    if (sim->failed)
        printf("seed %" PRIu64 ": %s\n", seed, sim->failure);
    fflush(stdout);
    totals->failed += sim->failed;
    totals->passed += !sim->failed;
    sim_free(sim);
}

/* Returns how many kinds of fault or remedy never came up. */
static unsigned report(const struct totals *totals)
{
    unsigned missing = totals->cmd_sn_wraps == 0;
    printf("%" PRIu64 " commands; CmdSN wrapped in %" PRIu64 " runs\n", totals->jobs,
           totals->cmd_sn_wraps);
    printf("Runs held to retransmission: %" PRIu64 "; to less than reinstatement: %" PRIu64
           "; free to reinstate: %" PRIu64 "\nFaults:\n",
           totals->held_to[0], totals->held_to[1], totals->held_to[2]);
    for (enum fault fault = FAULT_NONE + 1; fault < FAULT_COUNT; fault++) {
        printf("%12" PRIu64 " %s\n", totals->struck[fault], fault_name(fault));
        missing += totals->struck[fault] == 0;
    }
    printf("The session's counters:\n");
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        printf("%12" PRIu64 " %s\n", totals->counters[counter], counter_describe(counter).name);
        missing += totals->counters[counter] == 0 && counter != COUNT_PROTOCOL_ERRORS;
    }
    return missing;
}

static bool parse_number(const char *text, uint64_t *number)
{
    char *end;
    *number = strtoull(text, &end, 0);
    return end != text && *end == '\0';
}

static bool parse_options(int argc, char **argv, struct options *options)
{
    static const struct option known[] = {
        {"first", required_argument, NULL, 'f'},    {"seeds", required_argument, NULL, 's'},
        {"failures", required_argument, NULL, 'm'}, {"replay", required_argument, NULL, 'r'},
        {"thorough", no_argument, NULL, 't'},       {NULL, 0, NULL, 0},
    };
    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        uint64_t *number = option == 's'   ? &options->seeds
                           : option == 'm' ? &options->failures
                                           : &options->first;
        options->thorough |= option == 't';
        options->traced |= option == 'r';
        if (option == '?' || (option != 't' && !parse_number(optarg, number)))
            return false;
    }
    if (options->traced)
        options->seeds = 1;
    return optind == argc && options->seeds > 0;
}

int main(int argc, char **argv)
{
    struct options options = {.first = 1, .seeds = 20000, .failures = 20};
    if (!parse_options(argc, argv, &options)) {
        fputs(usage, stderr);
        return 2;
    }
    name_the_seed_on_a_crash();
    mallopt(M_TRIM_THRESHOLD, 64 * MIB); /* or each run gives its heap back to the kernel */

    struct totals totals = {0};
    for (uint64_t i = 0; i < options.seeds && totals.failed < options.failures; i++)
        run_seed(options.first + i, options.traced, &totals);
    last_words[0] = '\0';

    if (options.thorough && totals.failed == 0 && report(&totals) > 0) {
        printf("Some fault or remedy never came up.\n");
        totals.failed++;
    }
    printf("seeds: %" PRIu64 " passed, %" PRIu64 " failed\n", totals.passed, totals.failed);
    return totals.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
