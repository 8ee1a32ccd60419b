/* Prints the results of holdfast pr. */
#include "cli/pr_print.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/output.h"

static const char *owner_mark(const json_t *result, const char *key)
{
    const json_t *node = json_object_get(result, "this_node");
    return strcmp(text_at(node, "key"), key) == 0 ? " (this node)" : "";
}

static void print_count(const json_t *result, size_t count, const char *noun)
{
    printf("generation %" PRIu64 ", %zu %s%s\n", number_at(result, "generation"), count, noun,
           count == 1 ? "" : "s");
}

static void print_keys(const json_t *result)
{
    const json_t *node = json_object_get(result, "this_node");
    const json_t *keys = json_object_get(result, "keys");
    print_count(result, json_array_size(keys), "key");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const char *key = json_string_value(json_array_get(keys, i)) ?: "";
        printf("  %s%s\n", key, owner_mark(result, key));
    }
    if (*text_at(node, "key") && strcmp(text_at(node, "state"), "registered") != 0)
        printf("this node has lost its key %s (%s)\n", text_at(node, "key"),
               text_at(node, "state"));
}

static void print_reservation(const json_t *result)
{
    const json_t *reservation = json_object_get(result, "reservation");
    printf("generation %" PRIu64 ", ", number_at(result, "generation"));
    if (!json_is_object(reservation)) {
        puts("no reservation");
        return;
    }
    const char *key = text_at(reservation, "key");
    const uint64_t type = number_at(reservation, "type");
    if (type >= HF_PR_WRITE_EXCLUSIVE_ALL_REGISTRANTS)
        puts("reserved by all registrants");
    else
        printf("reserved by key %s%s\n", key, owner_mark(result, key));
    printf("  type %" PRIu64 ", %s\n", type, text_at(reservation, "type_name"));
}

static const char *yes_or_no(const json_t *result, const char *name)
{
    return flag_at(result, name) ? "yes" : "no";
}

static enum hf_status print_capabilities(const json_t *result, struct hf_error *error)
{
    struct table table = {0};
    table_row(&table, "APTPL\t%s%s", yes_or_no(result, "aptpl"),
              flag_at(result, "aptpl_active") ? ", and active" : "");
    table_row(&table, "ALL_TG_PT\t%s", yes_or_no(result, "all_tg_pt"));
    table_row(&table, "SPEC_I_PT\t%s", yes_or_no(result, "spec_i_pt"));
    const json_t *types = json_object_get(result, "types");
    if (json_array_size(types) == 0)
        table_row(&table, "types\tnot reported");
    for (size_t i = 0; i < json_array_size(types); i++) {
        const enum hf_pr_type type = (enum hf_pr_type)json_integer_value(json_array_get(types, i));
        table_row(&table, "%s\t%d %s", i ? "" : "types", type, hf_pr_type_name(type) ?: "");
    }
    return table_print(&table, 0, error);
}

static enum hf_status print_full_status(const json_t *result, struct hf_error *error)
{
    const json_t *registrations = json_object_get(result, "registrations");
    print_count(result, json_array_size(registrations), "registration");
    if (json_array_size(registrations) == 0)
        return HF_OK;
    struct table table = {0};
    table_row(&table, "KEY\tINITIATOR\tISID\t>PORT\tHOLDS");
    for (size_t i = 0; i < json_array_size(registrations); i++) {
        const json_t *entry = json_array_get(registrations, i);
        struct short_text port = {"all"};
        if (!flag_at(entry, "all_target_ports"))
            snprintf(port.text, sizeof(port.text), "%" PRIu64, number_at(entry, "relative_port"));
        table_row(&table, "%s\t%s\t%s\t%s\t%s", text_at(entry, "key"), text_at(entry, "initiator"),
                  text_at(entry, "isid"), port.text, text_at(entry, "type_name"));
    }
    return table_print(&table, 2, error);
}

enum hf_status pr_print(enum hf_pr_query query, const json_t *result, struct hf_error *error)
{
    switch (query) {
    case HF_PR_READ_KEYS:
        print_keys(result);
        break;
    case HF_PR_READ_RESERVATION:
        print_reservation(result);
        break;
    case HF_PR_CAPABILITIES:
        return print_capabilities(result, error);
    case HF_PR_FULL_STATUS:
        return print_full_status(result, error);
    }
    return HF_OK;
}
