/* Gathering and printing the doctor's findings. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/escape.h"
#include "cli/doctor.h"

static json_t *safe_string(const char *text)
{
    char escaped[2048];
    return text ? json_string(escape_text(escaped, sizeof(escaped), text, strlen(text)))
                : json_null();
}

void doctor_find(struct doctor *doctor, const char *check, enum verdict verdict, const char *remedy,
                 const char *format, ...)
{
    static const char *const verdicts[] = {"ok", "note", "warning", "failed"};
    char summary[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(summary, sizeof(summary), format, arguments);
    va_end(arguments);

    json_t *lun = doctor->lun ? json_integer((json_int_t)doctor->lun->number) : json_null();
    json_t *finding =
        json_pack("{ss so ss so so}", "check", check, "lun", lun, "verdict", verdicts[verdict],
                  "summary", safe_string(summary), "remedy", safe_string(remedy));
    if (json_array_append_new(doctor->findings, finding) != 0)
        doctor->incomplete = true;
}

void doctor_find_error(struct doctor *doctor, const char *check, enum verdict verdict,
                       const struct hf_error *error)
{
    const char *end = strstr(error->message, "; ");
    const char *remedy =
        end ? end + 2 : "check that the target runs at this address and port, and see its log";
    doctor_find(doctor, check, verdict, remedy, "%.*s",
                (int)(end ? (size_t)(end - error->message) : strlen(error->message)),
                error->message);
}

enum hf_status doctor_print(const struct doctor *doctor, struct hf_error *error)
{
    struct table table = {0};
    size_t index = 0;
    const json_t *finding = NULL;
    json_array_foreach(doctor->findings, index, finding) {
        char lun[32] = "";
        if (json_is_integer(json_object_get(finding, "lun")))
            snprintf(lun, sizeof(lun), "LUN %" PRIu64 " ", number_at(finding, "lun"));
        table_row(&table, "%s\t%s%s\t%s", text_at(finding, "verdict"), lun,
                  text_at(finding, "check"), text_at(finding, "summary"));
        if (*text_at(finding, "remedy"))
            table_row(&table, "\t\t-> %s", text_at(finding, "remedy"));
    }
    return table_print(&table, 0, error);
}
