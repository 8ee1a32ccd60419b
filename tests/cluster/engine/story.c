/* Prints the story, one line for each thing that happens. */
#include "engine/story.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "engine/agenda.h"
#include "engine/arena.h"

enum detail story_detail;
struct verdict verdict;
static struct place story_focus;

void story_begin(enum detail detail, struct place focus)
{
    story_detail = detail;
    story_focus = focus;
    verdict.kind = NULL;
}

bool story_covers(struct place place)
{
    if (story_detail != DETAIL_BRIEF)
        return story_detail > DETAIL_BRIEF;
    return place.lun == story_focus.lun &&
           (place.count == 0 || story_focus.count == 0 || places_overlap(place, story_focus));
}

double seconds(uint64_t time)
{
    return (double)time / SECOND;
}

void story_print(const char *who, const char *format, ...)
{
    if (verdict.kind)
        return;
    printf("%11.6f %-7s ", seconds(now() - EPOCH), who);
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

const char *phrase(const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    const size_t size = strlen(text) + 1;
    return memcpy(arena_take(size), text, size);
}

void convict(const char *kind, struct place place, const char *format, ...)
{
    if (verdict.kind)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(verdict.text, sizeof(verdict.text), format, arguments);
    va_end(arguments);
    TELL(DETAIL_BRIEF, "judge", "%s: %s", kind, verdict.text);
    verdict.kind = kind;
    verdict.place = place;
}
