/* Tells a passing outage of the disks from a lasting one, for "monitor". */
#pragma once

#include "fence/disks.h"

/*
 * Takes the monitor's outcome, and returns it or HF_OK. Disks that do not answer are excused for
 * two minutes, if this node has been unfenced on them and does not know itself to be fenced.
 */
enum hf_status outage_excuse(const struct disks *disks, enum hf_status outcome,
                             struct hf_error *error);
