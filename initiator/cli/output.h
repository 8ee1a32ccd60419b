/* Printing reports on standard output. */
#pragma once

#include <jansson.h>

#include "base/error.h"
#include "client/login_status.h"

/* Borrows `value`. NULL, as from a failed json_pack(), is an error. */
enum hf_status print_json(const json_t *value, struct hf_error *error);
/* The same on one line, for one value of many. */
enum hf_status print_json_sample(const json_t *value, struct hf_error *error);

/* A failure is not reported in JSON after a report that already was. */
bool has_printed_json(void);

/* Fails unless all that was printed has been written. */
enum hf_status flush_output(struct hf_error *error);

double per_second(uint64_t amount, uint64_t time);

/* Returned by value, for use in an argument list: printf("%s", format_size(bytes).text). */
struct short_text {
    char text[32];
};

struct short_text format_size(uint64_t bytes);    /* "1.5 GiB" */
struct short_text format_duration(uint64_t time); /* "250 us", "3.1 ms", "2 h 5 min" */

/* Columns that are as wide as their contents. Starts as {0}. */
struct table {
    char **rows;
    size_t count;
    bool incomplete; /* memory ran out */
};

/* Tabs part the cells, which are escaped. A cell of the first row that begins with '>' is the
 * heading of a column aligned to the right. */
void table_row(struct table *table, const char *format, ...) PRINTF_LIKE(2, 3);
/* Prints the rows after `indent` spaces, and frees them. */
enum hf_status table_print(struct table *table, int indent, struct hf_error *error);
