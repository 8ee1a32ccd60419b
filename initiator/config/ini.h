/*
 * The lines of a decoded INI file. Values are pieces of the text itself, so they may be of any
 * length, and wiping the text wipes every secret in it.
 */
#pragma once

#include "base/util.h"

enum ini_kind {
    INI_SECTION, /* `name` is set */
    INI_PAIR,
    INI_MALFORMED,
};

struct ini_line {
    enum ini_kind kind;
    size_t number;
    char *name;  /* trimmed */
    char *value; /* all that follows the '=' or ':' */
};

/* Skips blank lines and comments, and cuts the text in place. `line` starts as {0}. */
bool ini_next(char **cursor, struct ini_line *line);
/* Cuts off a comment that follows an unquoted value or a closing quote. True if there was one. */
bool ini_cut_comment(char *value);
/* Where a comment would begin, were `text` to follow an opening `quote`. NULL when nowhere. */
const char *ini_comment_after_quote(const char *text, char quote);
