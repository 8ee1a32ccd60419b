#include "host/ini.h"

#include <string.h>

#include "host/typed_file.h"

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

bool ini_cut_comment(char *value)
{
    char *start = skip_spaces(value);
    if (*start == '"' || *start == '\'') {
        char *closing = strrchr(start + 1, *start);
        start = closing ? closing : start;
    }
    for (char *mark = strpbrk(start, "#;"); mark; mark = strpbrk(mark + 1, "#;")) {
        if (mark > value && (mark[-1] == ' ' || mark[-1] == '\t')) {
            *mark = '\0';
            return true;
        }
    }
    return false;
}
