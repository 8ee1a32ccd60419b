/* Builds command descriptor blocks. */
#include "scsi/cdb.h"

static void begin(uint8_t cdb[CDB_SIZE], enum scsi_opcode opcode, uint8_t byte1)
{
    memset(cdb, 0, CDB_SIZE);
    cdb[0] = (uint8_t)opcode;
    cdb[1] = byte1;
}

static void form_10(uint8_t cdb[CDB_SIZE], enum scsi_opcode opcode, uint8_t byte1, uint32_t lba,
                    uint16_t count)
{
    begin(cdb, opcode, byte1);
    put_be32(cdb + 2, lba);
    put_be16(cdb + 7, count);
}

static void form_12(uint8_t cdb[CDB_SIZE], enum scsi_opcode opcode, uint8_t byte1, uint32_t count)
{
    begin(cdb, opcode, byte1);
    put_be32(cdb + 6, count);
}

static void form_16(uint8_t cdb[CDB_SIZE], enum scsi_opcode opcode, uint8_t byte1, uint64_t lba,
                    uint32_t count)
{
    begin(cdb, opcode, byte1);
    put_be64(cdb + 2, lba);
    put_be32(cdb + 10, count);
}

void cdb_test_unit_ready(uint8_t cdb[CDB_SIZE])
{
    begin(cdb, SCSI_TEST_UNIT_READY, 0);
}

void cdb_start_unit(uint8_t cdb[CDB_SIZE])
{
    begin(cdb, SCSI_START_STOP_UNIT, 0x01); /* IMMED */
    cdb[4] = 0x01;                          /* START */
}

void cdb_inquiry(uint8_t cdb[CDB_SIZE], uint16_t room)
{
    begin(cdb, SCSI_INQUIRY, 0);
    put_be16(cdb + 3, room);
}

void cdb_inquiry_page(uint8_t cdb[CDB_SIZE], uint8_t page, uint16_t room)
{
    cdb_inquiry(cdb, room);
    cdb[1] = 0x01; /* EVPD */
    cdb[2] = page;
}

void cdb_report_luns(uint8_t cdb[CDB_SIZE], uint32_t room)
{
    form_12(cdb, SCSI_REPORT_LUNS, 0, room);
}

void cdb_report_port_groups(uint8_t cdb[CDB_SIZE], uint32_t room)
{
    form_12(cdb, SCSI_MAINTENANCE_IN, ACTION_REPORT_PORT_GROUPS, room);
}

void cdb_activate_port_group(uint8_t cdb[CDB_SIZE], uint8_t list[PORT_GROUP_LIST_SIZE],
                             uint16_t group)
{
    form_12(cdb, SCSI_MAINTENANCE_OUT, ACTION_SET_PORT_GROUPS, PORT_GROUP_LIST_SIZE);
    memset(list, 0, PORT_GROUP_LIST_SIZE); /* state 0 is active and optimised */
    put_be16(list + 6, group);
}

void cdb_mode_sense_6(uint8_t cdb[CDB_SIZE], uint8_t page, uint8_t room)
{
    begin(cdb, SCSI_MODE_SENSE_6, 0);
    cdb[2] = page;
    cdb[4] = room;
}

void cdb_mode_sense_10(uint8_t cdb[CDB_SIZE], uint8_t page, uint16_t room)
{
    form_10(cdb, SCSI_MODE_SENSE_10, 0, 0, room);
    cdb[2] = page;
}

void cdb_read_capacity_10(uint8_t cdb[CDB_SIZE])
{
    begin(cdb, SCSI_READ_CAPACITY_10, 0);
}

void cdb_read_capacity_16(uint8_t cdb[CDB_SIZE], uint32_t room)
{
    form_16(cdb, SCSI_SERVICE_ACTION_IN_16, ACTION_READ_CAPACITY_16, 0, room);
}

static bool fits_10(uint64_t lba, uint32_t blocks)
{
    return blocks <= UINT16_MAX && lba <= UINT32_MAX - blocks;
}

void cdb_read(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks)
{
    if (fits_10(lba, blocks))
        form_10(cdb, SCSI_READ_10, 0, (uint32_t)lba, (uint16_t)blocks);
    else
        form_16(cdb, SCSI_READ_16, 0, lba, blocks);
}

void cdb_write(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks, bool fua)
{
    const uint8_t flags = fua ? CDB_FUA : 0;
    if (fits_10(lba, blocks))
        form_10(cdb, SCSI_WRITE_10, flags, (uint32_t)lba, (uint16_t)blocks);
    else
        form_16(cdb, SCSI_WRITE_16, flags, lba, blocks);
}

void cdb_fit_disk(uint8_t cdb[CDB_SIZE], uint64_t disk_blocks)
{
    if (disk_blocks > UINT32_MAX && (cdb[0] == SCSI_READ_10 || cdb[0] == SCSI_WRITE_10))
        form_16(cdb, cdb[0] == SCSI_READ_10 ? SCSI_READ_16 : SCSI_WRITE_16, cdb[1],
                get_be32(cdb + 2), get_be16(cdb + 7));
}

void cdb_write_same(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks, bool unmap)
{
    form_16(cdb, SCSI_WRITE_SAME_16, unmap ? CDB_UNMAP : 0, lba, blocks);
}

void cdb_compare_and_write(uint8_t cdb[CDB_SIZE], uint64_t lba, uint8_t blocks)
{
    form_16(cdb, SCSI_COMPARE_AND_WRITE, 0, lba, blocks);
}

void cdb_unmap(uint8_t cdb[CDB_SIZE], uint8_t list[UNMAP_LIST_SIZE], uint64_t lba, uint32_t blocks)
{
    form_10(cdb, SCSI_UNMAP, 0, 0, UNMAP_LIST_SIZE);
    memset(list, 0, UNMAP_LIST_SIZE);
    put_be16(list, UNMAP_LIST_SIZE - 2);
    put_be16(list + 2, UNMAP_LIST_SIZE - 8);
    put_be64(list + 8, lba);
    put_be32(list + 16, blocks);
}

void cdb_synchronize_cache(uint8_t cdb[CDB_SIZE])
{
    begin(cdb, SCSI_SYNCHRONIZE_CACHE_10, 0);
}

void cdb_get_lba_status(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t room)
{
    form_16(cdb, SCSI_SERVICE_ACTION_IN_16, ACTION_GET_LBA_STATUS, lba, room);
}
