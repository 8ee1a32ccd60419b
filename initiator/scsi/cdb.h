/* Command descriptor blocks (SPC-4, SBC-3). Each function fills all 16 bytes. */
#pragma once

#include "base/util.h"
#include "wire/pdu.h"

enum scsi_opcode {
    SCSI_TEST_UNIT_READY = 0x00,
    SCSI_INQUIRY = 0x12,
    SCSI_MODE_SENSE_6 = 0x1a,
    SCSI_START_STOP_UNIT = 0x1b,
    SCSI_READ_CAPACITY_10 = 0x25,
    SCSI_READ_10 = 0x28,
    SCSI_WRITE_10 = 0x2a,
    SCSI_SYNCHRONIZE_CACHE_10 = 0x35,
    SCSI_UNMAP = 0x42,
    SCSI_MODE_SENSE_10 = 0x5a,
    SCSI_READ_16 = 0x88,
    SCSI_COMPARE_AND_WRITE = 0x89,
    SCSI_WRITE_16 = 0x8a,
    SCSI_WRITE_SAME_16 = 0x93,
    SCSI_SERVICE_ACTION_IN_16 = 0x9e,
    SCSI_REPORT_LUNS = 0xa0,
    SCSI_MAINTENANCE_IN = 0xa3,
    SCSI_MAINTENANCE_OUT = 0xa4,
};

enum service_action {
    ACTION_REPORT_PORT_GROUPS = 0x0a,
    ACTION_SET_PORT_GROUPS = 0x0a,
    ACTION_READ_CAPACITY_16 = 0x10,
    ACTION_GET_LBA_STATUS = 0x12,
};

enum {
    CDB_FUA = 0x08,   /* byte 1 of a WRITE */
    CDB_UNMAP = 0x08, /* byte 1 of a WRITE SAME */
    UNMAP_LIST_SIZE = 24,
    PORT_GROUP_LIST_SIZE = 8,
};

void cdb_test_unit_ready(uint8_t cdb[CDB_SIZE]);
/* Answered at once, while the unit may still be starting. */
void cdb_start_unit(uint8_t cdb[CDB_SIZE]);
void cdb_inquiry(uint8_t cdb[CDB_SIZE], uint16_t room);
void cdb_inquiry_page(uint8_t cdb[CDB_SIZE], uint8_t page, uint16_t room);
void cdb_report_luns(uint8_t cdb[CDB_SIZE], uint32_t room);
void cdb_report_port_groups(uint8_t cdb[CDB_SIZE], uint32_t room);
/* SET TARGET PORT GROUPS, with the list that makes `group` active and optimised. */
void cdb_activate_port_group(uint8_t cdb[CDB_SIZE], uint8_t list[PORT_GROUP_LIST_SIZE],
                             uint16_t group);
void cdb_mode_sense_6(uint8_t cdb[CDB_SIZE], uint8_t page, uint8_t room);
void cdb_mode_sense_10(uint8_t cdb[CDB_SIZE], uint8_t page, uint16_t room);
void cdb_read_capacity_10(uint8_t cdb[CDB_SIZE]);
void cdb_read_capacity_16(uint8_t cdb[CDB_SIZE], uint32_t room);

/* The 10-byte form where it reaches, as every disk has it; else the 16-byte one. */
void cdb_read(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks);
void cdb_write(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks, bool fua);
/* Gives a READ or WRITE 16 bytes on a disk that needs them for some blocks, as Linux does. */
void cdb_fit_disk(uint8_t cdb[CDB_SIZE], uint64_t disk_blocks);
void cdb_write_same(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t blocks, bool unmap);
void cdb_compare_and_write(uint8_t cdb[CDB_SIZE], uint64_t lba, uint8_t blocks);
/* Also fills the parameter list, with its one descriptor. */
void cdb_unmap(uint8_t cdb[CDB_SIZE], uint8_t list[UNMAP_LIST_SIZE], uint64_t lba, uint32_t blocks);
/* Of the whole disk. */
void cdb_synchronize_cache(uint8_t cdb[CDB_SIZE]);
void cdb_get_lba_status(uint8_t cdb[CDB_SIZE], uint64_t lba, uint32_t room);
