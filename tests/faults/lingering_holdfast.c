/* The holdfast command, which stops as each of its processes exits, so that memory can be searched.
 */
#include <signal.h>

#include "cli/command.h"

static void linger(void)
{
    raise(SIGSTOP);
}

int main(int argc, char **argv)
{
    atexit(linger);
    return command_main(argc, argv);
}
