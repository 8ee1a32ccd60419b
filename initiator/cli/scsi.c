/* holdfast scsi: sends a raw SCSI command. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/hex.h"
#include "cli/command.h"
#include "cli/output.h"
#include "client/raw_scsi.h"
#include "os/files.h"
#include "service/scsi_request.h"

enum {
    SHORTEST_CDB = 6,
    BYTES_PER_LINE = 16,
};

static enum hf_status parse_cdb(const struct invocation *invocation, struct raw_scsi *command,
                                struct hf_error *error)
{
    size_t used = 0;
    for (size_t i = 1; i < invocation->operand_count; i++) {
        char *rest = NULL;
        for (const char *word = strtok_r(invocation->operands[i], " \t,", &rest); word;
             word = strtok_r(NULL, " \t,", &rest)) {
            size_t length = 0;
            if (!hex_decode_word(word, command->cdb + used, sizeof(command->cdb) - used, &length))
                return error_set(error, HF_ERR_USAGE,
                                 "a CDB is 6 to 16 bytes in hexadecimal, and '%s' does not fit",
                                 word);
            used += length;
        }
    }
    return used >= SHORTEST_CDB
               ? HF_OK
               : error_set(error, HF_ERR_USAGE, "a CDB has 6 to 16 bytes, not %zu", used);
}

static enum hf_status read_input(const char *path, uint8_t *bytes, size_t *length,
                                 struct hf_error *error)
{
    AUTO_CLOSE const int fd =
        strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    const int code = fd < 0 ? errno : read_up_to(fd, (char *)bytes, SCSI_MAX_SEND + 1, length);
    if (code != 0)
        return error_from_errno(error, code, "cannot read %s", path);
    return *length <= SCSI_MAX_SEND
               ? HF_OK
               : error_set(error, HF_ERR_USAGE, "%s is longer than the limit of %d bytes", path,
                           SCSI_MAX_SEND);
}

static void print_dump(const uint8_t *bytes, size_t length)
{
    for (size_t start = 0; start < length; start += BYTES_PER_LINE) {
        const size_t count = MIN(length - start, BYTES_PER_LINE);
        printf("%06zx ", start);
        for (size_t i = 0; i < count; i++)
            printf(" %02x", bytes[start + i]);
        printf("%*s", (int)(3 * (BYTES_PER_LINE - count) + 2), "");
        for (size_t i = 0; i < count; i++)
            putchar(isascii(bytes[start + i]) && isprint(bytes[start + i]) ? bytes[start + i]
                                                                           : '.');
        putchar('\n');
    }
}

static enum hf_status print_answer(const struct invocation *invocation, const json_t *answer,
                                   struct hf_error *error)
{
    if (invocation->json)
        return print_json(answer, error);
    AUTO_FREE uint8_t *bytes = NULL;
    size_t length = 0;
    const enum hf_status status = raw_scsi_data(answer, &bytes, &length, error);
    if (status != HF_OK)
        return status;
    const bool is_binary = option_given(invocation, "binary");
    FILE *report = is_binary ? stderr : stdout;
    fprintf(report, "Status: %s, with %" PRIu64 " bytes\n", text_at(answer, "status_name"),
            number_at(answer, "transferred"));
    if (number_at(answer, "overflow") > 0)
        fprintf(report, "The command asked for %" PRIu64 " bytes more than that.\n",
                number_at(answer, "overflow"));
    if (is_binary)
        fwrite(bytes, 1, length, stdout);
    else
        print_dump(bytes, length);
    return HF_OK;
}

static enum hf_status read_command(const struct invocation *invocation, struct raw_scsi *command,
                                   struct hf_error *error)
{
    static uint8_t input[SCSI_MAX_SEND + 1];
    const char *path = option_value(invocation, "infile");
    uint64_t request = 0;
    enum hf_status status =
        option_number(invocation, "request", 0, SCSI_MAX_REQUEST, &request, error);
    command->request = (uint32_t)request;
    if (status == HF_OK)
        status = parse_cdb(invocation, command, error);
    if (status != HF_OK || !path)
        return status;
    if (request > 0)
        return error_set(error, HF_ERR_USAGE, "give --request or --infile, not both");
    command->send = input;
    return read_input(path, input, &command->send_length, error);
}

static enum hf_status run(const struct invocation *invocation, struct hf_error *error)
{
    AUTO_DESTINATION struct destination destination = {0};
    AUTO_ACCESS struct access *access = NULL;
    json_auto_t *answer = NULL;
    struct raw_scsi command = {0};
    enum hf_status status = read_command(invocation, &command, error);
    if (status == HF_OK)
        status = operand_destination(invocation, 0, DESTINATION_LUN, &destination, error);
    command.timeout = destination.timeout;
    if (status == HF_OK)
        status = access_open(&destination, &access, error);
    if (status == HF_OK)
        status = raw_scsi_send(access, &command, &answer, error);
    if (status == HF_OK)
        status = print_answer(invocation, answer, error);
    return status == HF_OK ? raw_scsi_outcome(answer, "the command", error) : status;
}

static const struct command_option options[] = {
    {.name = "request",
     .value = "SIZE",
     .letter = 'r',
     .help = "receive up to this much, at most 1M"},
    {.name = "infile",
     .value = "FILE",
     .letter = 'i',
     .help = "send its bytes, at most 64K; - is standard input"},
    {.name = "binary", .letter = 'b', .help = "write the bytes that came, not a hex dump"},
    {0},
};

const struct command scsi_command = {
    .name = "scsi",
    .operands = "LUN CDB...",
    .min_operands = 2,
    .max_operands = 17,
    .summary = "send a raw SCSI command",
    .description =
        "Sends the command whose bytes are given in hexadecimal, as sg_raw does, through\n"
        "the running login if there is one. It is sent once, and waited for no longer\n"
        "than --timeout. Nothing checks that it is harmless.\n",
    .examples = "holdfast scsi /dev/nbd0 00 00 00 00 00 00\n"
                "holdfast scsi data/1 --request 96 12 00 00 00 60 00\n",
    .options = options,
    .flags = COMMAND_REPORTS | COMMAND_LOGS_IN,
    .run = run,
};
