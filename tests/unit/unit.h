/* What each unit test program provides to the shared main function. */
#pragma once

#include <check.h>

void add_tests(TCase *tests);
