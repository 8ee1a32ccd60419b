/* An attached device or a mount point, given where a LUN or a target is asked for. */
#pragma once

#include "device/attachment.h"

/* No URL and no saved name begins as a path does. */
bool is_local_name(const char *text);
/* The one attached LUN that the path is, or lies on. */
enum hf_status local_name_attachment(const char *path, struct attachment *attachment,
                                     struct hf_error *error);
/* destination_resolve() for the LUN behind such a path, as its login was made. */
enum hf_status local_name_resolve(struct destination *destination, const char *path,
                                  const struct settings *flags, struct hf_error *error);
