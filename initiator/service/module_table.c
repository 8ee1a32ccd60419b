/* Every module of the service. Start-up hooks run in this order, and the others in reverse. */
#include "service/device_module.h"
#include "service/lifecycle.h"
#include "service/registration_module.h"

const struct service_module *const service_modules[] = {
    &registration_module, /* first: a fenced node must know it before any I/O */
    &device_module,
    NULL,
};
