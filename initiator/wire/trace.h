/* PDUs in words. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/*
 * Describes a PDU on one printable line. `data` may be NULL. Text keys are shown, less the values
 * of those that would help to guess a secret; user data never is.
 */
void pdu_describe(char *line, size_t size, const uint8_t *bhs, const uint8_t *data);
