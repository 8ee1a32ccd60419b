/* A thread for each run, which tells the loop of its end through an eventfd. */
#include "service/background_job.h"

#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* The process may have locked its memory, and then pays for the whole stack. */
#define STACK_BYTES ((size_t)256 * KIB)

static void *run(void *user)
{
    struct background_job *job = user;
    job->work(job);
    eventfd_write(job->finished.fd, 1);
    return NULL;
}

static void stop_watching(struct background_job *job)
{
    loop_unwatch(job->loop, &job->finished);
    close(job->finished.fd);
}

static void join(struct background_job *job)
{
    pthread_join(job->thread, NULL);
    stop_watching(job);
    job->running = false;
    job->done(job);
}

static void on_finished(struct watch *watch, uint32_t events)
{
    (void)events;
    join(CONTAINER_OF(watch, struct background_job, finished));
}

static bool start_thread(struct background_job *job)
{
    pthread_attr_t attributes;
    sigset_t all;
    sigfillset(&all);
    if (pthread_attr_init(&attributes) != 0)
        return false;
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    const bool started = pthread_attr_setsigmask_np(&attributes, &all) == 0 &&
                         pthread_create(&job->thread, &attributes, run, job) == 0;
    pthread_attr_destroy(&attributes);
    return started;
}

static bool start(struct background_job *job)
{
    job->finished = (struct watch){.ready = on_finished, .fd = eventfd(0, EFD_CLOEXEC)};
    if (job->finished.fd < 0)
        return false;
    if (loop_watch(job->loop, &job->finished, EPOLLIN) != 0) {
        close(job->finished.fd);
        return false;
    }
    if (start_thread(job))
        return true;
    stop_watching(job);
    return false;
}

void background_job_start(struct background_job *job, struct loop *loop)
{
    job->loop = loop;
    job->running = start(job);
    if (job->running)
        return;
    job->work(job);
    job->done(job);
}

void background_job_finish(struct background_job *job)
{
    while (job->running)
        join(job);
}
