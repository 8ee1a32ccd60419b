/* Task management that the program asks for. */
#pragma once

#include <holdfast/target.h>

/* Sends the next function that waits, and completes those that are over. */
void manage_settle(struct hf_target *target);
