/* A disk's udev properties, spelled as scsi_id spells them, so that its links keep their names. */
#pragma once

#include <holdfast/lun.h>

#include "base/util.h"

/* Appends " ID_NAME=value" for each that fits into `size`. No value has a space. */
void udev_properties_append(char *text, size_t size, const struct hf_lun_info *disk);
