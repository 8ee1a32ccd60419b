/* Writes and reads the notes on a disk. */
#include "block/notes.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/digest64.h"
#include "block/internal.h"

enum {
    NOTES_SIZE = 2048 /* all the words that there can be take less */
};

/* Reads "`key`A:B:...", with `count` numbers. */
static bool parse_word(const char *word, const char *key, uint64_t *numbers, size_t count)
{
    if (strncmp(word, key, strlen(key)) != 0)
        return false;
    word += strlen(key);
    for (size_t i = 0; i < count; i++) {
        char *end = NULL;
        numbers[i] = strtoull(word, &end, 16);
        if (end == word || *end != (i + 1 < count ? ':' : ' '))
            return false;
        word = end + 1;
    }
    return true;
}

static bool is_last_word(const char *word)
{
    return !strchr(word, ' ') || strncmp(word, "wwid=", strlen("wwid=")) == 0;
}

struct identification notes_identification(const struct lun *lun)
{
    struct identification noted = {.port_group = NO_PORT_GROUP};
    const char *word = lun->notes ?: "";
    for (; !is_last_word(word); word = strchr(word, ' ') + 1) {
        uint64_t numbers[2];
        if (parse_word(word, "id=", numbers, 2) && noted.designator_count < MAX_DESIGNATORS)
            noted.designators[noted.designator_count++] =
                (struct designator){(uint32_t)numbers[0], numbers[1]};
    }
    if (strncmp(word, "wwid=", strlen("wwid=")) == 0)
        snprintf(noted.wwid, sizeof(noted.wwid), "%s", word + strlen("wwid="));
    return noted;
}

static uint32_t paths_of(const struct lun *lun, uint64_t route)
{
    EACH_PATH(path, lun->pool->paths) {
        if (path->route == route)
            return path_route(path);
    }
    return 0;
}

void notes_recall(struct lun *lun)
{
    struct verification *verification = &lun->verification;
    size_t count = 0;
    for (const char *word = lun->notes; !is_last_word(word); word = strchr(word, ' ') + 1) {
        uint64_t numbers[4];
        if (parse_word(word, "same=", numbers, 1))
            verification->remembered |= paths_of(lun, numbers[0]);
        else if (parse_word(word, "other=", numbers, 1))
            verification->distrusted |= paths_of(lun, numbers[0]);
        else if (parse_word(word, "wrote=", numbers, 4) && count < WRITTEN_LANDMARKS)
            verification->landmarks[count++] = (struct landmark){
                .offset = numbers[0],
                .length = (uint32_t)numbers[1],
                .shows_write = true,
                .before = numbers[2],
                .after = numbers[3],
            };
    }
    verification->trial.slot = count > 0 ? (uint32_t)count - 1 : 0;
    lun->notes_digest = digest64(lun->notes, strlen(lun->notes));
}

static void append(char text[NOTES_SIZE], const char *format, ...) PRINTF_LIKE(2, 3);
static void append(char text[NOTES_SIZE], const char *format, ...)
{
    const size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, NOTES_SIZE - used, format, arguments);
    va_end(arguments);
}

/* True when some route is neither. */
static bool append_routes(char text[NOTES_SIZE], const struct lun *lun)
{
    const struct verification *verification = &lun->verification;
    bool has_unknown = false;
    EACH_PATH(path, lun->pool->paths) {
        if (path->session_number > 1)
            continue;
        if (verification->remembered & path_bit(path))
            append(text, "same=%" PRIx64 " ", path->route);
        else if (verification->distrusted & path_bit(path))
            append(text, "other=%" PRIx64 " ", path->route);
        else
            has_unknown = true;
    }
    return has_unknown;
}

void notes_update(struct lun *lun)
{
    const struct path_set *paths = lun->pool->paths;
    if (paths->count == (uint32_t)__builtin_popcount(path_route(&paths->paths[0])))
        return;
    char text[NOTES_SIZE] = "";
    const struct identification *identification = &lun->device.identification;
    for (size_t i = 0; i < identification->designator_count; i++)
        append(text, "id=%" PRIx32 ":%" PRIx64 " ", identification->designators[i].rank,
               identification->designators[i].digest);
    const bool needs_landmarks = append_routes(text, lun) && !lun->pool->options->trust_wwid;
    for (size_t i = 0; needs_landmarks && i < WRITTEN_LANDMARKS; i++) {
        const struct landmark *landmark = &lun->verification.landmarks[i];
        if (landmark->shows_write)
            append(text, "wrote=%" PRIx64 ":%" PRIx32 ":%" PRIx64 ":%" PRIx64 " ", landmark->offset,
                   landmark->length, landmark->before, landmark->after);
    }
    append(text, "wwid=%s", identification->wwid);

    const uint64_t digest = digest64(text, strlen(text));
    if (digest == lun->notes_digest)
        return;
    lun->notes_digest = digest;
    lun->pool->events->noted(lun->user, text);
}
