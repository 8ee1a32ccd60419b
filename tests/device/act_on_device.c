/*
 * act_on_device DEVICE: makes each call that changes an NBD device, and prints its status.
 * It makes none of the checks that come first in a command or a login, and so stands for a race.
 */
#include <stdio.h>
#include <unistd.h>

#include "device/nbd_device.h"

int main(int argc, char **argv)
{
    if (argc != 2)
        return 2;
    const struct nbd_resize resize = {.size = MIB, .server = getppid()};
    puts(hf_status_name(nbd_device_resize(argv[1], &resize, NULL)));
    puts(hf_status_name(nbd_device_disconnect_on_close(argv[1], true, NULL)));
    puts(hf_status_name(nbd_device_disconnect(argv[1], NULL)));
    return 0;
}
