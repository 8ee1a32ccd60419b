/* Every module of the service. Start-up hooks run in this order, and the others in reverse. */
#include "service/devices.h"
#include "service/lifecycle.h"
#include "service/standings.h"

const struct service_module *const service_modules[] = {
    &standings_module, /* first: a fenced node must know it before any I/O */
    &devices_module,
    NULL,
};
