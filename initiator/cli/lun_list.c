/* Prints the LUNs of a login. */
#include "cli/lun_list.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "os/progress.h"

bool lun_is_present(const json_t *lun)
{
    return strcmp(text_at(lun, "state"), "removed") != 0;
}

json_t *lun_list_find(const json_t *luns, uint64_t number)
{
    for (size_t i = 0; i < json_array_size(luns); i++) {
        json_t *lun = json_array_get(luns, i);
        if (number_at(lun, "lun") == number && lun_is_present(lun))
            return lun;
    }
    return NULL;
}

json_t *lun_list_present(const json_t *luns)
{
    json_t *present = json_array();
    for (size_t i = 0; i < json_array_size(luns); i++) {
        json_t *lun = json_array_get(luns, i);
        if (lun_is_present(lun) && json_array_append(present, lun) < 0)
            json_decrefp(&present);
    }
    return present;
}

struct problem_text {
    char text[512];
};

static struct problem_text describe_problem(const json_t *lun)
{
    struct problem_text line;
    snprintf(line.text, sizeof(line.text), "LUN %" PRIu64 " %s: %s", number_at(lun, "lun"),
             flag_at(lun, "is_disk") ? "holds its I/O" : "is not served", text_at(lun, "problem"));
    return line;
}

size_t lun_list_tell_problems(const json_t *luns)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        if (!*text_at(lun, "problem"))
            continue;
        notice("%s", describe_problem(lun).text);
        count++;
    }
    return count;
}

static const char *text_or_dash(const json_t *lun, const char *key)
{
    return *text_at(lun, key) ? text_at(lun, key) : "-";
}

enum hf_status lun_list_print(const json_t *luns, struct hf_error *error)
{
    if (json_array_size(luns) == 0) {
        notice("the target shows this initiator no LUNs; check its LUN mapping");
        return HF_OK;
    }
    struct table table = {0};
    table_row(&table, ">LUN\tTYPE\t>SIZE\t>BLOCK\tVENDOR\tMODEL\tWWID");
    for (size_t i = 0; i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        struct short_text size = {"-"};
        struct short_text block = {"-"};
        if (flag_at(lun, "is_disk")) {
            size = format_size(number_at(lun, "size"));
            snprintf(block.text, sizeof(block.text), "%" PRIu64, number_at(lun, "block_size"));
        }
        table_row(&table, "%" PRIu64 "\t%s%s\t%s\t%s\t%s\t%s\t%s", number_at(lun, "lun"),
                  text_at(lun, "type"), flag_at(lun, "read_only") ? ", read-only" : "", size.text,
                  block.text, text_or_dash(lun, "vendor"), text_or_dash(lun, "model"),
                  text_or_dash(lun, "wwid"));
    }
    const enum hf_status status = table_print(&table, 0, error);
    for (size_t i = 0; status == HF_OK && i < json_array_size(luns); i++) {
        const json_t *lun = json_array_get(luns, i);
        if (*text_at(lun, "problem"))
            printf("%s\n", describe_problem(lun).text);
    }
    return status;
}
