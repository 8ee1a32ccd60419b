/* The results of `holdfast pr`, for people. */
#pragma once

#include <jansson.h>

#include <holdfast/reservation.h>

enum hf_status pr_print(enum hf_pr_query query, const json_t *result, struct hf_error *error);
