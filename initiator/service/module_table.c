/* Every module of the service. Start-up hooks run in this order, and the others in reverse. */
#include "service/device_module.h"
#include "service/disk_module.h"
#include "service/fuse_module.h"
#include "service/lifecycle.h"
#include "service/registration_module.h"

const struct service_module *const service_modules[] = {
    &registration_module, /* first: a fenced node must know it before any I/O */
    &disk_module,         /* before a device that is taken over can write */
    &device_module,       &fuse_module, NULL,
};
