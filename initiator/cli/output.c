/* Prints tables, sizes and JSON. */
#include "cli/output.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "os/files.h"

enum {
    MAX_COLUMNS = 16,
    MAX_CELL = 2048,
    COLUMN_GAP = 2,
};

static bool printed_json;

static enum hf_status print_as(const json_t *value, size_t layout, struct hf_error *error)
{
    AUTO_FREE char *text = json_line(value, layout | JSON_ENCODE_ANY);
    if (!text)
        return error_no_memory(error);
    fputs(text, stdout);
    return HF_OK;
}

enum hf_status print_json(const json_t *value, struct hf_error *error)
{
    const enum hf_status status = print_as(value, JSON_INDENT(2), error);
    printed_json |= status == HF_OK;
    return status;
}

enum hf_status print_json_sample(const json_t *value, struct hf_error *error)
{
    return print_as(value, JSON_COMPACT, error);
}

bool has_printed_json(void)
{
    return printed_json;
}

enum hf_status flush_output(struct hf_error *error)
{
    errno = EIO; /* the cause of an earlier failure is no longer known */
    if (fflush(stdout) == 0 && !ferror(stdout))
        return HF_OK;
    return error_set(error, HF_ERR_SYSTEM, "cannot write to standard output: %m");
}

double per_second(uint64_t amount, uint64_t time)
{
    return (double)amount * (double)SECOND / (double)MAX(time, 1);
}

struct short_text format_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t unit = 0;
    while (unit + 1 < ARRAY_SIZE(units) && bytes >> (10 * (unit + 1)))
        unit++;
    const uint64_t scale = UINT64_C(1) << (10 * unit);
    const double value = (double)bytes / (double)scale;
    struct short_text out;
    snprintf(out.text, sizeof(out.text), "%.*f %s", bytes % scale && value < 100 ? 1 : 0, value,
             units[unit]);
    return out;
}

struct short_text format_duration(uint64_t time)
{
    const uint64_t seconds = time / SECOND;
    const uint64_t minutes = seconds / 60;
    const uint64_t hours = minutes / 60;
    struct short_text out;
    const size_t size = sizeof(out.text);
    if (time < MILLISECOND)
        snprintf(out.text, size, "%" PRIu64 " us", time);
    else if (time < SECOND)
        snprintf(out.text, size, "%.1f ms", (double)time / (double)MILLISECOND);
    else if (minutes == 0)
        snprintf(out.text, size, "%.1f s", (double)time / (double)SECOND);
    else if (hours == 0)
        snprintf(out.text, size, "%" PRIu64 " min %" PRIu64 " s", minutes, seconds % 60);
    else if (hours < 24)
        snprintf(out.text, size, "%" PRIu64 " h %" PRIu64 " min", hours, minutes % 60);
    else
        snprintf(out.text, size, "%" PRIu64 " d %" PRIu64 " h", hours / 24, hours % 24);
    return out;
}

void table_row(struct table *table, const char *format, ...)
{
    char **rows = reallocarray(table->rows, table->count + 1, sizeof(*rows));
    if (rows)
        table->rows = rows;
    va_list arguments;
    va_start(arguments, format);
    if (rows && vasprintf(&rows[table->count], format, arguments) >= 0)
        table->count++;
    else
        table->incomplete = true;
    va_end(arguments);
}

struct column {
    int width;
    bool to_the_right;
};

/* Escapes the cell at `*cursor` and steps past it. Returns its width in characters. */
static int take_cell(const char **cursor, char cell[MAX_CELL])
{
    const size_t length = strcspn(*cursor, "\t");
    escape_text(cell, MAX_CELL, *cursor, length);
    *cursor = (*cursor)[length] ? *cursor + length + 1 : NULL;
    int width = 0;
    for (const char *at = cell; *at; at++)
        width += (*at & 0xc0) != 0x80;
    return width;
}

static void measure_row(const char *row, bool is_heading, struct column *columns)
{
    char cell[MAX_CELL];
    for (size_t i = 0; row && i < MAX_COLUMNS; i++) {
        if (is_heading && *row == '>') {
            columns[i].to_the_right = true;
            row++;
        }
        const int width = take_cell(&row, cell);
        columns[i].width = MAX(columns[i].width, width);
    }
}

/* Spaces are owed until a cell needs them, so that no line ends in any. */
static void print_row(const char *row, bool is_heading, const struct column *columns, int owed)
{
    char cell[MAX_CELL];
    for (size_t i = 0; row && i < MAX_COLUMNS; i++) {
        if (is_heading && columns[i].to_the_right)
            row++;
        const int padding = columns[i].width - take_cell(&row, cell);
        owed += columns[i].to_the_right ? padding : 0;
        if (*cell) {
            printf("%*s%s", owed, "", cell);
            owed = 0;
        }
        owed += COLUMN_GAP + (columns[i].to_the_right ? 0 : padding);
    }
    putchar('\n');
}

enum hf_status table_print(struct table *table, int indent, struct hf_error *error)
{
    struct column columns[MAX_COLUMNS] = {0};
    const bool incomplete = table->incomplete;
    for (size_t i = 0; i < table->count; i++)
        measure_row(table->rows[i], i == 0, columns);
    for (size_t i = 0; i < table->count; i++) {
        if (!incomplete)
            print_row(table->rows[i], i == 0, columns, indent);
        free(table->rows[i]);
    }
    free(table->rows);
    *table = (struct table){0};
    return incomplete ? error_no_memory(error) : HF_OK;
}
