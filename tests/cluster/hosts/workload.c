/* Random I/O on a few sectors. Hosts take turns at a sector, as a cluster's locks make them. */
#include "hosts/workload.h"

#include "array/disk.h"
#include "engine/arena.h"
#include "faults/faults.h"
#include "hosts/cluster.h"
#include "judge/judge.h"

struct workload workload;

const char *io_text(const struct io *io)
{
    static const char *const kinds[] = {"read",  "write", "zeroing", "discard",
                                        "flush", "login", "logout"};
    if (io->kind >= IO_LOGIN)
        return phrase("%s #%u of %s",
                      io->life->takes_over && io->kind == IO_LOGIN ? "takeover" : kinds[io->kind],
                      io->number, io->host->name);
    const bool is_common = io->kind == IO_WRITE && content_is_common(io->content);
    return phrase("%s #%u of %s (%s%s%s%s)", kinds[io->kind], io->number, io->host->name,
                  place_text(io->place), is_common ? ", " : "",
                  is_common ? content_text(io->content) : "", io->is_fua ? ", FUA" : "");
}

static bool is_told(const struct io *io)
{
    return io->kind >= IO_LOGIN ? story_detail >= DETAIL_BRIEF : story_covers(io->place);
}

static struct io *io_new(struct host *host, enum io_kind kind, struct place place)
{
    struct io *io = NEW(struct io);
    io->number = FIRST_NUMBER + workload.count++;
    io->kind = kind;
    io->host = host;
    io->life = host->life;
    io->place = place;
    io->began = tick();
    io->began_at = now();
    io->ended = NEVER;
    list_append(&workload.all, &io->link);
    for (uint32_t sector = place.first; io_writes(io) && sector < place.first + place.count;
         sector++) {
        io->previous_write[sector] = workload.last_write[place.lun][sector];
        workload.last_write[place.lun][sector] = io;
    }
    host->outstanding++;
    return io;
}

static void tell_beginning(const struct io *io)
{
    if (is_told(io))
        story_print(io->host->name, "%s begins", io_text(io));
}

struct io *io_begin(struct host *host, enum io_kind kind, struct place place)
{
    struct io *io = io_new(host, kind, place);
    tell_beginning(io);
    return io;
}

void io_started(struct io *io, enum hf_status status)
{
    if (status != HF_OK)
        convict("error", io->place, "%s was refused (%s)", io_text(io), hf_status_name(status));
}

void io_end(struct io *io, const struct hf_error *error)
{
    struct host *host = io->host;
    io->ended = tick();
    io->ended_at = now();
    io->status = host->state == HOST_DOWN ? HF_ERR_CANCELLED : error ? error->status : HF_OK;
    host->outstanding--;
    if (is_told(io) || (error && story_detail >= DETAIL_BRIEF))
        story_print(host->name, "#%u %s%s", io->number, error ? "fails: " : "is done",
                    error ? error->message : "");
    if (host->state != HOST_DOWN)
        judge_io(io, error);
    if (io->buffer)
        explicit_bzero(io->buffer, io->place.count * SECTOR_SIZE);
    free(io->buffer);
    io->buffer = NULL;
}

static void io_done(void *user, const struct hf_error *error)
{
    struct io *io = user;
    io_end(io, error);
    workload_resume(io->host);
}

static enum hf_status submit(struct io *io, struct hf_lun *lun)
{
    const struct place place = io->place;
    const uint64_t offset = place.first * SECTOR_SIZE;
    const size_t length = place.count * SECTOR_SIZE;
    const uint32_t flags = io->is_fua ? HF_IO_FUA : 0;
    if (io->kind == IO_READ || io->kind == IO_WRITE)
        io->buffer = malloc(length);
    switch (io->kind) {
    case IO_READ:
        memset(io->buffer, '?', length);
        return hf_read_async(lun, io->buffer, length, offset, io_done, io);
    case IO_WRITE:
        for (uint32_t i = 0; i < place.count; i++)
            content_fill(io->buffer + i * SECTOR_SIZE, io->content, place.lun, place.first + i);
        return hf_write_async(lun, io->buffer, length, offset, flags, io_done, io);
    case IO_ZERO:
        return hf_write_zeroes_async(lun, length, offset, flags, io_done, io);
    case IO_DISCARD:
        return hf_discard_async(lun, length, offset, 0, io_done, io);
    default:
        return hf_flush_async(lun, io_done, io);
    }
}

bool workload_request(struct host *host, enum io_kind kind, uint32_t number)
{
    struct hf_lun *lun = host_lun(host, number);
    if (lun) {
        struct io *io =
            io_begin(host, kind, (struct place){number, 0, kind == IO_READ ? SECTORS : 0});
        io_started(io, submit(io, lun));
    }
    return lun != NULL;
}

/* A host's own writes may overlap now and then. */
static bool is_locked(const struct host *host, struct place place, bool may_overlap)
{
    for (uint32_t sector = place.first; sector < place.first + place.count; sector++) {
        EACH_WRITE(io, place.lun, sector) {
            if (io_is_pending(io) && (io->host != host || !may_overlap))
                return true;
        }
    }
    return false;
}

/* Where a write was interrupted is where harm can be done, so the hosts keep coming back to it. */
static struct place draw_place(struct host *host, uint32_t lun)
{
    struct dice *dice = &host->dice;
    uint32_t first = dice_below(dice, SECTORS);
    const bool seeks_trouble = dice_percent(dice, 50);
    uint32_t candidates = 0;
    for (uint32_t sector = 0; seeks_trouble && sector < SECTORS; sector++) {
        EACH_WRITE(io, lun, sector) {
            if (io->was_interrupted && dice_below(dice, ++candidates) == 0)
                first = sector;
        }
    }
    const uint32_t count = (uint32_t)ONE_OF(dice, 1, 1, 1, 2, 2, 3, 5);
    return (struct place){lun, first, MIN(count, SECTORS - first)};
}

static enum io_kind draw_kind(struct dice *dice, bool is_common)
{
    if (dice_percent(dice, scenario.flush_percent))
        return IO_FLUSH;
    if (dice_percent(dice, 37))
        return IO_READ;
    return is_common ? ONE_OF(dice, IO_WRITE, IO_WRITE, IO_WRITE, IO_ZERO, IO_ZERO, IO_DISCARD)
                     : IO_WRITE;
}

static void issue(struct host *host, uint32_t number, struct hf_lun *lun)
{
    struct dice *dice = &host->dice;
    const bool is_common = dice_percent(dice, scenario.common_percent);
    enum io_kind kind = draw_kind(dice, is_common);
    const struct place place =
        kind == IO_FLUSH ? (struct place){.lun = number} : draw_place(host, number);
    if (is_locked(host, place, dice_percent(dice, 10)))
        kind = IO_READ;
    struct io *io = io_new(host, kind, place);
    if (kind == IO_WRITE)
        io->content = is_common ? (uint32_t)ONE_OF(dice, ZEROES, ZEROES, ONES) : io->number;
    io->is_fua = (kind == IO_WRITE || kind == IO_ZERO) && dice_percent(dice, 15);
    tell_beginning(io);
    host->requests_left--;
    faults_follow_progress();
    io_started(io, submit(io, lun));
}

static void next_request(void *subject)
{
    struct host *host = subject;
    if (host->state != HOST_UP || !nodes[host->index].has_joined)
        return;
    const uint32_t luns = host->plan->luns;
    const uint32_t number = luns == 3 ? dice_below(&host->dice, 2) : luns - 1;
    struct hf_lun *lun = host_lun(host, number);
    if (!lun) {
        event_set(&host->next_request, now() + SECOND);
        return;
    }
    issue(host, number, lun);
    workload_resume(host);
}

void workload_resume(struct host *host)
{
    struct dice *dice = &host->dice;
    if (host->state != HOST_UP || host->requests_left == 0 ||
        host->outstanding >= host->plan->depth || host->next_request.when != NEVER)
        return;
    const uint64_t longest = dice_percent(dice, 75) ? 2 * MILLISECOND : 4 * SECOND;
    event_set(&host->next_request, now() + dice_time(dice, 10, longest));
}

void workload_reset(void)
{
    workload = (struct workload){0};
    list_init(&workload.all);
    EACH_HOST(host) {
        host->requests_left = host->plan->requests;
        event_init(&host->next_request, next_request, host);
    }
}

bool workload_is_done(void)
{
    EACH_HOST(host) {
        if (host->requests_left > 0 || host->outstanding > 0 || host->state != HOST_UP)
            return false;
    }
    return cluster_is_whole();
}
