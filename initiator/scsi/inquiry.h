/* What a logical unit is: standard INQUIRY data and the VPD pages of SPC-4 7.8. */
#pragma once

#include "base/util.h"

enum vpd_page {
    VPD_SUPPORTED = 0x00,
    VPD_SERIAL = 0x80,
    VPD_IDENTIFICATION = 0x83,
    VPD_BLOCK_LIMITS = 0xb0,
    VPD_CHARACTERISTICS = 0xb1,
    VPD_PROVISIONING = 0xb2,
};

enum {
    DEVICE_DISK = 0x00,
    DEVICE_WORM = 0x04,
    DEVICE_CD = 0x05,
    DEVICE_OPTICAL = 0x07,
    DEVICE_CONTROLLER = 0x0c,
    DEVICE_SIMPLE_DISK = 0x0e, /* RBC */
    SERIAL_SIZE = 128,
    WWID_SIZE = 272,
    MAX_DESIGNATORS = 8,
    NO_PORT_GROUP = -1,
};

/* All text here is trimmed and escaped, which takes up to four bytes for one. */
struct inquiry {
    bool present;     /* there is a device at this LUN */
    bool unreachable; /* but not through this port for now: peripheral qualifier 001b */
    uint8_t device_type;
    bool implicit_alua; /* the target changes the states of its ports itself */
    bool explicit_alua; /* a host may change them */
    char vendor[8 * 4 + 1];
    char model[16 * 4 + 1];
    char revision[4 * 4 + 1];
};

struct designator {
    uint32_t rank;   /* higher for a kind that is more surely unique */
    uint64_t digest; /* of its spelling as a WWID */
};

struct identification {
    char wwid[WWID_SIZE]; /* the best designator, as Linux spells it; empty without one */
    struct designator designators[MAX_DESIGNATORS]; /* the logical unit's, the best first */
    uint32_t designator_count;
    int32_t port_group; /* of the port that answered, or NO_PORT_GROUP */
};

bool inquiry_parse(const uint8_t *bytes, size_t length, struct inquiry *inquiry);
const char *device_type_name(uint8_t device_type);
/* Whether READ CAPACITY and READ work on it as on a disk. */
bool device_type_has_blocks(uint8_t device_type);
/* Of those, the ones that WRITE does not work on as on a disk. */
bool device_type_is_read_only(uint8_t device_type);

/* The length of the page, header included, as far as it arrived; 0 when it is another page. */
size_t vpd_length(const uint8_t *bytes, size_t length, enum vpd_page page);
/* Whether the Supported VPD Pages page lists `page`. */
bool vpd_lists(const uint8_t *bytes, size_t length, enum vpd_page page);
/* Each gives an empty result for a page that is not what it should be. */
void vpd_parse_serial(const uint8_t *bytes, size_t length, char serial[SERIAL_SIZE]);
void vpd_parse_identification(const uint8_t *bytes, size_t length, struct identification *result);

/* Whether they agree in the best kind of designator that both have. False without such a kind. */
bool identification_matches(const struct identification *a, const struct identification *b);
/* Whether one of the designators is spelled `wwid`. */
bool identification_has(const struct identification *identification, const char *wwid);
