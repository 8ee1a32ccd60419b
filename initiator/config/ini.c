/* Cuts the text of an INI file into sections and pairs. */
#include "config/ini.h"

#include <string.h>

#include "config/typed_file.h"

static char *skip_spaces(char *text)
{
    for (text += strspn(text, " \t"); strncmp(text, "\u00a0", 2) == 0; text += strspn(text, " \t"))
        text += 2;
    return text;
}

static void split_line(char *text, struct ini_line *line)
{
    bool is_section = text[0] == '[';
    char *end = text + strcspn(text, is_section ? "]" : "=:");
    line->kind = *end == '\0' || end == text ? INI_MALFORMED : is_section ? INI_SECTION : INI_PAIR;
    line->value = *end == '\0' ? end : end + 1;
    *end = '\0';
    line->name = typed_trim(text + is_section);
}

bool ini_next(char **cursor, struct ini_line *line)
{
    while (*cursor) {
        char *text = skip_spaces(strsep(cursor, "\n"));
        line->number++;
        if (*text != '\0' && *text != '#' && *text != ';') {
            split_line(text, line);
            return true;
        }
    }
    return false;
}

/* The first mark of a comment from `from` on: one that follows a space. NULL without one. */
static const char *find_comment(const char *from)
{
    const char *space = strpbrk(from, " \t");
    while (space && space[1] != '#' && space[1] != ';')
        space = strpbrk(space + 1, " \t");
    return space ? space + 1 : NULL;
}

const char *ini_comment_after_quote(const char *text, char quote)
{
    for (const char *at = strchr(text, quote); at; at = strchr(at + 1, quote)) {
        const char *next = at + 1 + strspn(at + 1, " \t");
        if (next > at + 1 && (*next == '#' || *next == ';'))
            return next;
    }
    return NULL;
}

static bool ends_with(const char *text, char quote)
{
    const char *last = strrchr(text, quote);
    return last && !*skip_spaces((char *)last + 1);
}

bool ini_cut_comment(char *value)
{
    const char *start = skip_spaces(value);
    const bool opens = *start == '"' || *start == '\'';
    const char *comment = opens ? ini_comment_after_quote(start + 1, *start) : NULL;
    if (!comment && !(opens && ends_with(start + 1, *start)))
        comment = find_comment(value);
    if (comment)
        value[comment - value] = '\0';
    return comment;
}
