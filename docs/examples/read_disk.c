/*
 * Copies a disk to standard output, from an event loop of its own.
 *
 *   cc read_disk.c $(pkg-config --cflags --libs holdfast) -o read_disk
 *   ./read_disk iqn.2004-10.com.example:host1 iscsi://nas/iqn.2004-10.com.example:disks/1 >image
 */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include <holdfast/holdfast.h>

struct copy {
    struct hf_target *target;
    struct hf_lun *lun;
    uint64_t number, offset;
    size_t length;
    bool finished, failed;
    char buffer[1 << 20];
};

static void fail(struct copy *copy, const char *why)
{
    fprintf(stderr, "read_disk: %s\n", why);
    copy->finished = copy->failed = true;
}

static void on_logout(void *user, const struct hf_error *error)
{
    struct copy *copy = user;
    copy->finished = true;
    if (error)
        fail(copy, error->message);
}

static hf_done_fn on_read;

static void go_on(struct copy *copy)
{
    const uint64_t left = hf_lun_info(copy->lun)->size - copy->offset;
    copy->length = left < sizeof(copy->buffer) ? (size_t)left : sizeof(copy->buffer);
    const enum hf_status status =
        left ? hf_read_async(copy->lun, copy->buffer, copy->length, copy->offset, on_read, copy)
             : hf_logout_async(copy->target, on_logout, copy);
    if (status != HF_OK)
        fail(copy, hf_status_name(status));
}

static void on_read(void *user, const struct hf_error *error)
{
    struct copy *copy = user;
    if (error) {
        fail(copy, error->message);
    } else if (fwrite(copy->buffer, copy->length, 1, stdout) != 1 || fflush(stdout) != 0) {
        fail(copy, "cannot write the copy");
    } else {
        copy->offset += copy->length;
        go_on(copy);
    }
}

static void on_login(void *user, const struct hf_error *error)
{
    struct copy *copy = user;
    copy->lun = hf_target_find_lun(copy->target, copy->number);
    if (error)
        fail(copy, error->message);
    else if (!copy->lun || !hf_lun_info(copy->lun)->is_disk)
        fail(copy, "the target has no disk of that number");
    else
        go_on(copy);
}

/* A real program would wait for its other descriptors here too. */
static void run_loop(struct hf_context *context, struct copy *copy)
{
    struct pollfd watched = {.fd = hf_context_fd(context), .events = POLLIN};
    while (!copy->finished)
        if ((poll(&watched, 1, -1) < 0 && errno != EINTR) ||
            hf_context_dispatch(context, 0) != HF_OK)
            fail(copy, "the event loop failed");
}

int main(int argc, char **argv)
{
    static struct copy copy;
    struct hf_context *context = NULL;
    struct hf_options *options = hf_options_new();
    struct hf_error error = {.message = "usage: read_disk INITIATOR-NAME LUN-URL"};

    if (argc != 3 || hf_options_set(options, "initiator-name", argv[1], &error) != HF_OK ||
        hf_options_set(options, "url", argv[2], &error) != HF_OK ||
        !hf_options_get(options, "lun") || hf_context_new(&context, &error) != HF_OK ||
        hf_target_new(context, options, &copy.target, &error) != HF_OK) {
        fail(&copy, error.message);
    } else {
        copy.number = strtoull(hf_options_get(options, "lun"), NULL, 10);
        const enum hf_status status = hf_login_async(copy.target, on_login, &copy);
        if (status != HF_OK)
            fail(&copy, hf_status_name(status));
        run_loop(context, &copy);
    }
    hf_target_free(copy.target);
    hf_context_free(context);
    hf_options_free(options);
    return copy.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
