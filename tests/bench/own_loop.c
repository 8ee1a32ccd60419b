/* Reads 4 KiB at random, at depth 32, from an event loop of its own. Prints the IOPS. */
#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <holdfast/holdfast.h>

enum {
    DEPTH = 32,
    LENGTH = 4096,
};

static struct hf_lun *lun;
static uint64_t completed;
static char buffers[DEPTH][LENGTH];

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static hf_done_fn on_read;

static void start_read(void *buffer)
{
    const uint64_t block = (uint64_t)random() % (hf_lun_info(lun)->size / LENGTH);
    const enum hf_status status =
        hf_read_async(lun, buffer, LENGTH, block * LENGTH, on_read, buffer);
    if (status != HF_OK)
        errx(EXIT_FAILURE, "%s", hf_status_name(status));
}

static void on_read(void *buffer, const struct hf_error *error)
{
    if (error)
        errx(EXIT_FAILURE, "%s", error->message);
    completed++;
    start_read(buffer);
}

static struct hf_context *log_in(const char *url)
{
    static struct hf_context *context;
    static struct hf_target *target;
    struct hf_options *options = hf_options_new();
    struct hf_error error;
    if (hf_options_set(options, "initiator-name", "iqn.2026-01.test:own-loop", &error) != HF_OK ||
        hf_options_set(options, "url", url, &error) != HF_OK ||
        hf_context_new(&context, &error) != HF_OK ||
        hf_target_new(context, options, &target, &error) != HF_OK ||
        hf_login(target, &error) != HF_OK)
        errx(EXIT_FAILURE, "%s", error.message);
    hf_options_free(options);
    lun = hf_target_find_lun(target, 1);
    if (!lun)
        errx(EXIT_FAILURE, "the target has no LUN 1");
    return context;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "usage: own_loop TARGET-URL SECONDS");
    struct hf_context *context = log_in(argv[1]);
    const double began = seconds_now();
    const double ends = began + strtod(argv[2], NULL);
    for (size_t i = 0; i < DEPTH; i++)
        start_read(buffers[i]);

    struct pollfd watched = {.fd = hf_context_fd(context), .events = POLLIN};
    while (seconds_now() < ends) {
        if (poll(&watched, 1, -1) < 0 || hf_context_dispatch(context, 0) != HF_OK)
            errx(EXIT_FAILURE, "the event loop failed");
    }
    printf("%.0f\n", (double)completed / (seconds_now() - began));
    return EXIT_SUCCESS;
}
