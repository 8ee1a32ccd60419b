/* The command that runs seeds of the simulation of the whole library. */
#include <err.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#include "faults/faults.h"
#include "judge/judge.h"
#include "run.h"

enum {
    SECONDS_FOR_A_SEED = 15, /* of processor time */
};

struct settings {
    struct run run;
    uint64_t count, max_failures;
    bool replays, keeps_faults, is_thorough;
    char repeated[512]; /* the arguments that a replay needs as well */
};

static const char *program;
static char last_words[700];

static void print_help(void)
{
    printf(
        "usage: %1$s [--first N] [--seeds COUNT] [--failures COUNT] [--thorough]\n"
        "       %1$s --seed N [--commands | --pdus] [--all-faults]\n"
        "Runs several hosts with the real library against a model array, in virtual time.\n\n"
        "  --seed N         tell the story of one seed, without the faults that it does not need\n"
        "  --commands       with all I/O and every SCSI command; --pdus adds every PDU\n"
        "  --all-faults     with all of its faults\n"
        "  --failures COUNT stop after so many seeds have failed; the first tells its story\n"
        "  --thorough       fail unless the seeds reach each kind of trouble\n"
        "  --targets LIST   only these of tgt,lio,scst,spdk\n"
        "  --without LIST   leave these traits out; --with LIST adds them\n\n"
        "Example: %1$s --seeds 1000 --targets scst --without fencing,sharing\n\nTraits:\n",
        program);
    for (size_t i = 0; i < TRAIT_COUNT; i++)
        printf("  %-16s %s\n", trait_names[i].name, trait_names[i].help);
}

static uint64_t parse_number(const char *text)
{
    char *end;
    const uint64_t number = strtoull(text, &end, 10);
    if (end == text || *end)
        errx(2, "'%s' is not a number", text);
    return number;
}

static const char *trait_name(uint32_t trait)
{
    return trait_names[trait].name;
}

static uint32_t parse_list(const char *list, const char *(*name_of)(uint32_t), uint32_t count)
{
    uint32_t set = 0;
    do {
        const size_t length = strcspn(list, ",");
        uint32_t i = 0;
        while (i < count && (strlen(name_of(i)) != length || memcmp(name_of(i), list, length) != 0))
            i++;
        if (i == count)
            errx(2, "'%.*s' is unknown; --help lists the names", (int)length, list);
        set |= 1U << i;
        list += length;
    } while (*list++);
    return set;
}

static void take_option(struct settings *settings, int letter, const char *name)
{
    struct run *run = &settings->run;
    if (strchr("wWt", letter)) {
        const size_t used = strlen(settings->repeated);
        snprintf(settings->repeated + used, sizeof(settings->repeated) - used, " --%s %s", name,
                 optarg);
    }
    switch (letter) {
    case 's':
    case 'f':
        settings->replays = letter == 's';
        run->seed = parse_number(optarg);
        break;
    case 'n':
        settings->count = parse_number(optarg);
        break;
    case 'F':
        settings->max_failures = parse_number(optarg);
        break;
    case 'c':
    case 'p':
        run->detail = letter == 'c' ? DETAIL_COMMANDS : DETAIL_PDUS;
        break;
    case 'a':
        settings->keeps_faults = true;
        break;
    case 'T':
        settings->is_thorough = true;
        break;
    case 't':
        run->products = parse_list(optarg, product_name, PRODUCT_COUNT);
        break;
    case 'w':
        run->traits |= parse_list(optarg, trait_name, TRAIT_COUNT);
        break;
    case 'W':
        run->traits &= ~parse_list(optarg, trait_name, TRAIT_COUNT);
        break;
    default:
        print_help();
        exit(letter == 'h' ? 0 : 2);
    }
}

static void parse_arguments(struct settings *settings, int argc, char **argv)
{
    static const struct option options[] = {
        {"seed", 1, NULL, 's'},
        {"first", 1, NULL, 'f'},
        {"seeds", 1, NULL, 'n'},
        {"failures", 1, NULL, 'F'},
        {"commands", 0, NULL, 'c'},
        {"pdus", 0, NULL, 'p'},
        {"all-faults", 0, NULL, 'a'},
        {"thorough", 0, NULL, 'T'},
        {"targets", 1, NULL, 't'},
        {"with", 1, NULL, 'w'},
        {"without", 1, NULL, 'W'},
        {"help", 0, NULL, 'h'},
        {0},
    };
    int index = 0;
    for (int letter; (letter = getopt_long(argc, argv, "", options, &index)) != -1;)
        take_option(settings, letter, options[index].name);
    if (optind < argc)
        errx(2, "'%s' is no option; see --help", argv[optind]);
}

static void say_last_words(int signal_number)
{
    (void)!write(STDOUT_FILENO, last_words, strlen(last_words));
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}

/* So that a sanitizer's report, too, ends with the seed. */
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
const char *__asan_default_options(void) /* NOLINT(bugprone-reserved-identifier) */
{
    return "abort_on_error=1:quarantine_size_mb=16:malloc_context_size=8";
}

const char *__ubsan_default_options(void) /* NOLINT(bugprone-reserved-identifier) */
{
    return "abort_on_error=1";
}

static bool run_watched(const struct settings *settings, const struct run *run)
{
    snprintf(last_words, sizeof(last_words),
             "seed %" PRIu64 ": crash: see %s --seed %" PRIu64 " --all-faults --commands%s\n",
             run->seed, program, run->seed, settings->repeated);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_sec = SECONDS_FOR_A_SEED}, NULL);
    return run_seed(run);
}

/* Leaves out each fault without which the seed fails in the same way. */
static void shrink(const struct settings *settings, struct run *run)
{
    const char *kind = verdict.kind;
    run->focus = verdict.place;
    for (uint32_t i = MAX_FAULTS; !settings->keeps_faults && i-- > 0;) {
        struct run fewer = *run;
        fewer.faults &= ~(1U << i);
        if (!run_watched(settings, &fewer) && strcmp(verdict.kind, kind) == 0) {
            run->faults = fewer.faults;
            run->focus = verdict.place;
        }
    }
}

static bool tell_story(const struct settings *settings, uint64_t seed)
{
    struct run run = settings->run;
    run.seed = seed;
    run.detail = DETAIL_NONE;
    /* A seed that crashes has to tell its story at the first attempt. */
    const bool needs_focus = settings->run.detail == DETAIL_BRIEF || !settings->keeps_faults;
    if (needs_focus && !run_watched(settings, &run))
        shrink(settings, &run);
    run.detail = settings->run.detail;
    return run_watched(settings, &run);
}

static bool print_tallies(const struct settings *settings, const uint64_t *seeds_with)
{
    bool reached_all = true;
    for (size_t i = 0; i < TALLY_COUNT; i++) {
        if (seeds_with[i] > 0 || i < FIRST_EXCUSE)
            printf("%9" PRIu64 "  %s\n", seeds_with[i], tally_names[i]);
        reached_all &= seeds_with[i] > 0 || i >= FIRST_EXCUSE;
    }
    if (settings->is_thorough && !reached_all)
        puts("The seeds did not reach each kind of trouble.");
    return reached_all || !settings->is_thorough;
}

static bool run_many(const struct settings *settings)
{
    uint64_t seeds_with[TALLY_COUNT] = {0};
    uint64_t failures = 0;
    struct run run = settings->run;
    run.detail = DETAIL_NONE;
    for (; run.seed - settings->run.seed < settings->count && failures < settings->max_failures;
         run.seed++) {
        const bool passed = run_watched(settings, &run);
        for (uint32_t i = 0; i < TALLY_COUNT; i++)
            seeds_with[i] += tallied >> i & 1;
        if (passed)
            continue;
        printf("seed %" PRIu64 ": %s: [%s] %s\n", run.seed, verdict.kind, scenario.habits.name,
               verdict.text);
        if (failures++ == 0) {
            tell_story(settings, run.seed);
            printf("To see it again: %s --seed %" PRIu64 "%s\n", program, run.seed,
                   settings->repeated);
        }
    }
    printf("%" PRIu64 " seeds from %" PRIu64 " on, of which %" PRIu64 " failed. In so many:\n",
           run.seed - settings->run.seed, settings->run.seed, failures);
    return print_tallies(settings, seeds_with) && failures == 0;
}

int main(int argc, char **argv)
{
    struct settings settings = {
        .run = {.seed = 1,
                .traits = USUAL_TRAITS,
                .products = ~0U,
                .faults = ~0U,
                .detail = DETAIL_BRIEF,
                .focus = NOWHERE},
        .count = 1000,
        .max_failures = 1,
    };
    program = argv[0];
    parse_arguments(&settings, argc, argv);
    setlinebuf(stdout);
    signal(SIGABRT, say_last_words);
    signal(SIGVTALRM, say_last_words);
#ifndef __SANITIZE_ADDRESS__
    signal(SIGSEGV, say_last_words);
#endif
    if (!settings.replays)
        return !run_many(&settings);
    const bool passed = tell_story(&settings, settings.run.seed);
    printf("seed %" PRIu64 ": %s\n", settings.run.seed, passed ? "passed" : verdict.kind);
    return !passed;
}
