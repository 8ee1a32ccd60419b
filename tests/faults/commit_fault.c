/* Commits the fault that its argument names, for the sanitizers to report. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

static char *volatile memory;
static volatile int number = INT_MAX;

int main(int argc, char **argv)
{
    const char *fault = argc > 1 ? argv[1] : "";
    if (strcmp(fault, "abort") == 0)
        abort();
    if (strcmp(fault, "overflow") == 0)
        number += 1;
    if (strcmp(fault, "use-after-free") == 0) {
        memory = malloc(1);
        free(memory);
        number = *memory != 0;
    }
    /* Several, as a register may still point at the last. */
    for (int i = 0; strcmp(fault, "leak") == 0 && i < 8; i++)
        memory = malloc(1);
    return EXIT_SUCCESS;
}
