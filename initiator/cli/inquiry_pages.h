/* Decoding standard INQUIRY data and the VPD pages (SPC-4 6.6.2 and 7.8, SBC-3 6.6) into JSON. */
#pragma once

#include <jansson.h>

#include "base/util.h"

enum {
    STANDARD_INQUIRY = -1, /* in place of a page's number */
    VPD_HEADER_SIZE = 4,
};

/* The page's "page", "name", "fields" and "bytes". NULL when memory runs out. */
json_t *inquiry_page_json(int page, const uint8_t *bytes, size_t length);
