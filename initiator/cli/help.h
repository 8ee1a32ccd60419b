/* What --help prints, and what the shells' completions offer. Both come from the same tables. */
#pragma once

#include <stdio.h>

#include "cli/command.h"

void help_overview(FILE *out);
void help_command(const struct command *command);

/*
 * `words` are those after "holdfast", up to and including the one being typed. Prints a line for
 * each candidate: the word, a tab and a description. The line ":files" asks for file names too.
 */
void complete_words(char *const *words, size_t count);
