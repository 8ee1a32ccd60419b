/* Sense, INQUIRY, VPD pages and what else describes a LUN. Every parser gets the whole input. */
#include "fuzz.h"
#include "scsi/alua.h"
#include "scsi/disk.h"
#include "scsi/inquiry.h"
#include "scsi/luns.h"
#include "scsi/sense.h"

static void parse_identity(const uint8_t *data, size_t size)
{
    struct inquiry inquiry;
    if (inquiry_parse(data, size, &inquiry))
        REQUIRE(is_printable(inquiry.vendor) && is_printable(inquiry.model) &&
                is_printable(inquiry.revision) && device_type_name(inquiry.device_type));
    char serial[SERIAL_SIZE];
    struct identification identification;
    vpd_parse_serial(data, size, serial);
    vpd_parse_identification(data, size, &identification);
    REQUIRE(is_printable(serial) && is_printable(identification.wwid));
    vpd_lists(data, size, VPD_PROVISIONING);
}

static void parse_disk(const uint8_t *data, size_t size)
{
    struct capacity capacity;
    if (capacity_parse_10(data, size, &capacity))
        capacity_is_usable(&capacity);
    if (capacity_parse_16(data, size, &capacity) && capacity_is_usable(&capacity))
        REQUIRE(capacity.blocks <= (uint64_t)INT64_MAX / capacity.block_size);
    vpd_parse_block_limits(data, size);
    vpd_parse_provisioning(data, size);
    vpd_parse_rotational(data, size);
    struct disk_mode mode = {0};
    mode_parse_6(data, size, &mode);
    mode_parse_10(data, size, &mode);
    struct lba_run run;
    for (size_t i = 0; lba_status_run(data, size, i, &run); i++)
        REQUIRE(i < size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sense sense;
    char text[SENSE_TEXT_SIZE];
    if (sense_parse(data, size, &sense))
        REQUIRE(is_printable(sense_describe(&sense, text)));
    parse_identity(data, size);
    parse_disk(data, size);

    enum access_state state = ACCESS_OPTIMISED;
    if (alua_find_state(data, size, 2, &state))
        REQUIRE(alua_state_name(state) != NULL);
    alua_any_active(data, size);
    uint32_t count = 0;
    lun_list_count(data, size, &count);
    const uint8_t *address = NULL;
    for (size_t i = 0; (address = lun_list_entry(data, size, i)); i++) {
        REQUIRE(i < count);
        lun_number(address);
        lun_full_number(address);
    }
    return 0;
}
