/* The agent's account of itself, for people and for the cluster. */
#pragma once

void print_help(void);
void print_metadata(void);
