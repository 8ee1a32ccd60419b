/* Every module of the service. Start-up hooks run in this order, and the others in reverse. */
#include "service/lifecycle.h"

const struct service_module *const service_modules[] = {
    NULL,
};
