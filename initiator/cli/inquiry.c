/* holdfast inquiry: shows what a LUN says of itself. */
#include <stdio.h>

#include "base/bytes.h"
#include "base/hex.h"
#include "cli/command.h"
#include "cli/inquiry_pages.h"
#include "cli/output.h"
#include "client/raw_scsi.h"
#include "os/progress.h"

enum {
    INQUIRY = 0x12,
    FIRST_ROOM = 252, /* old devices read only the low byte of an allocation length */
    PAGE_LIST = 0,
    EVERY_PAGE = -2,
};

struct inquirer {
    struct access *access;
    uint64_t timeout;
    json_t *pages;
};

static enum hf_status ask(const struct inquirer *inquirer, int page, uint16_t room, uint8_t **bytes,
                          size_t *length, struct hf_error *error)
{
    const bool is_vpd = page != STANDARD_INQUIRY;
    struct raw_scsi command = {
        .cdb = {INQUIRY, is_vpd, is_vpd ? (uint8_t)page : 0},
        .request = room,
        .timeout = inquirer->timeout,
    };
    put_be16(command.cdb + 3, room);
    char what[32] = "INQUIRY";
    if (is_vpd)
        snprintf(what, sizeof(what), "INQUIRY for page 0x%02x", page);
    json_auto_t *answer = NULL;
    enum hf_status status = raw_scsi_send(inquirer->access, &command, &answer, error);
    if (status == HF_OK)
        status = raw_scsi_outcome(answer, what, error);
    return status == HF_OK ? raw_scsi_data(answer, bytes, length, error) : status;
}

static size_t stated_length(int page, const uint8_t *bytes, size_t length)
{
    if (length <= VPD_HEADER_SIZE)
        return length;
    return page == STANDARD_INQUIRY ? 5U + bytes[4] : VPD_HEADER_SIZE + (size_t)get_be16(bytes + 2);
}

/* `*bytes` is to be freed, even after a failure. */
static enum hf_status fetch(const struct inquirer *inquirer, int page, uint8_t **bytes,
                            size_t *length, struct hf_error *error)
{
    enum hf_status status = ask(inquirer, page, FIRST_ROOM, bytes, length, error);
    if (status != HF_OK)
        return status;
    const size_t stated = stated_length(page, *bytes, *length);
    if (stated > FIRST_ROOM) {
        free(*bytes);
        *bytes = NULL;
        status = ask(inquirer, page, (uint16_t)MIN(stated, UINT16_MAX), bytes, length, error);
    }
    *length = MIN(*length, stated);
    return status;
}

static enum hf_status add_page(const struct inquirer *inquirer, int page, struct hf_error *error)
{
    AUTO_FREE uint8_t *bytes = NULL;
    size_t length = 0;
    const enum hf_status status = fetch(inquirer, page, &bytes, &length, error);
    if (status != HF_OK)
        return status;
    return json_array_append_new(inquirer->pages, inquiry_page_json(page, bytes, length)) < 0
               ? error_no_memory(error)
               : HF_OK;
}

/* A device may have no pages, or list one and then refuse it. */
static enum hf_status bear_refusal(enum hf_status status, const struct hf_error *error)
{
    if (status != HF_ERR_IO)
        return status;
    notice("%s", error->message);
    return HF_OK;
}

static enum hf_status add_every_page(const struct inquirer *inquirer, struct hf_error *error)
{
    AUTO_FREE uint8_t *list = NULL;
    size_t length = 0;
    enum hf_status status = add_page(inquirer, STANDARD_INQUIRY, error);
    if (status == HF_OK)
        status = bear_refusal(fetch(inquirer, PAGE_LIST, &list, &length, error), error);
    for (size_t i = VPD_HEADER_SIZE; status == HF_OK && list && i < length; i++) {
        if (list[i] != PAGE_LIST)
            status = bear_refusal(add_page(inquirer, list[i], error), error);
    }
    return status;
}

static void add_rows(struct table *table, const char *key, const json_t *value)
{
    char name[64];
    snprintf(name, sizeof(name), "%s", key);
    for (char *gap = strchr(name, '_'); gap; gap = strchr(gap, '_'))
        *gap = ' ';
    if (json_is_integer(value))
        table_row(table, "%s\t%" JSON_INTEGER_FORMAT, name, json_integer_value(value));
    else if (json_is_boolean(value))
        table_row(table, "%s\t%s", name, json_is_true(value) ? "yes" : "no");
    else if (json_is_string(value))
        table_row(table, "%s\t%s", name, json_string_value(value));
    for (size_t i = 0; i < json_array_size(value); i++) {
        const json_t *designator = json_array_get(value, i);
        table_row(table, "%s\t%s\t%s", text_at(designator, "of"), text_at(designator, "type"),
                  text_at(designator, "value"));
    }
}

static enum hf_status print_page(const json_t *page, struct hf_error *error)
{
    json_t *fields = json_object_get(page, "fields");
    if (json_is_integer(json_object_get(page, "page")))
        printf("Page 0x%02x: ", (unsigned)number_at(page, "page"));
    puts(text_at(page, "name"));
    struct table table = {0};
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach(fields, key, value)
        add_rows(&table, key, value);
    if (json_object_size(fields) == 0)
        table_row(&table, "bytes\t%s", text_at(page, "bytes"));
    return table_print(&table, 2, error);
}

static enum hf_status print_pages(const struct invocation *invocation, json_t *pages,
                                  struct hf_error *error)
{
    if (invocation->json) {
        json_auto_t *report = json_pack("{s:O}", "pages", pages);
        return print_json(report, error);
    }
    enum hf_status status = HF_OK;
    for (size_t i = 0; status == HF_OK && i < json_array_size(pages); i++) {
        if (i > 0)
            putchar('\n');
        status = print_page(json_array_get(pages, i), error);
    }
    return status;
}

static enum hf_status chosen_page(const struct invocation *invocation, int *page,
                                  struct hf_error *error)
{
    const char *text = option_value(invocation, "page");
    uint8_t byte = 0;
    size_t length = 0;
    *page = EVERY_PAGE;
    if (!text)
        return HF_OK;
    if (!hex_decode_word(text, &byte, 1, &length))
        return error_set(error, HF_ERR_USAGE,
                         "--page must be a byte in hexadecimal, such as 83 or 0xb0, not '%s'",
                         text);
    *page = byte;
    return HF_OK;
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ACCESS struct access *access = NULL;
    json_auto_t *pages = json_array();
    int page = EVERY_PAGE;
    enum hf_status status = pages ? chosen_page(invocation, &page, error) : error_no_memory(error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    if (status == HF_OK)
        status = access_open(&destination, &access, error);
    if (status != HF_OK)
        return status;
    const struct inquirer inquirer = {access, destination.timeout, pages};
    status =
        page == EVERY_PAGE ? add_every_page(&inquirer, error) : add_page(&inquirer, page, error);
    return status == HF_OK ? print_pages(invocation, pages, error) : status;
}

static const struct command_option options[] = {
    {.name = "page", .value = "NUMBER", .help = "show only this VPD page, in hexadecimal"},
    {0},
};

const struct command inquiry_command = {
    .name = "inquiry",
    .operands = "LUN",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "show a LUN's INQUIRY data and VPD pages",
    .description =
        "Decodes what the device says of itself: its names, identifiers, limits and thin\n"
        "provisioning. It asks through the running login if there is one, as sg_inq and\n"
        "sg_vpd cannot reach an NBD device.\n",
    .examples = "holdfast inquiry /dev/nbd0\n"
                "holdfast inquiry iscsi://nas/iqn.2026-01.com.example:data/1 --page b0\n",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
