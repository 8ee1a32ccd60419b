/* The ways to show an array of logins, as client_status_all() gives it. */
#pragma once

#include "cli/output.h"

enum hf_status status_print_text(const json_t *logins, struct hf_error *error);
/* `earlier` is the previous sample, or NULL for the averages since each login began. */
enum hf_status status_print_rates(const json_t *logins, const json_t *earlier,
                                  struct hf_error *error);
void status_print_prometheus(const json_t *logins);

/* Parts that the text and the live view share. Each begins with an empty line. */
void status_print_alarms(const json_t *login);
enum hf_status status_print_paths(const json_t *login, struct hf_error *error);
enum hf_status status_print_recovery(const json_t *login, const json_t *earlier,
                                     struct hf_error *error);
enum hf_status status_print_events(const json_t *login, size_t most, struct hf_error *error);
/* One line: "serving for 5 min 3 s", or what is wrong and what to do. */
const char *status_describe(const json_t *login, char *text, size_t size);
