"""The scripted target's SCSI device: a disk in memory, with one method for each command."""

import struct
import uuid

from . import MIB

COMMANDS = {
    0x00: "test_unit_ready",
    0x03: "request_sense",
    0x12: "inquiry",
    0x1A: "mode_sense_6",
    0x1B: "start_stop_unit",
    0x25: "read_capacity_10",
    0x28: "read_10",
    0x2A: "write_10",
    0x35: "synchronize_cache",
    0x42: "unmap",
    0x5A: "mode_sense_10",
    0x5E: "persistent_reserve_in",
    0x5F: "persistent_reserve_out",
    0x88: "read_16",
    0x8A: "write_16",
    0x91: "synchronize_cache",
    0x93: "write_same_16",
    (0x9E, 0x10): "read_capacity_16",
    (0x9E, 0x12): "get_lba_status",
    (0xA3, 0x0A): "report_target_port_groups",
    (0xA4, 0x0A): "set_target_port_groups",
}


class Status(Exception):
    """Ends a command with a SCSI status, as in Status(0x08) for BUSY."""

    def __init__(self, status, sense=b""):
        super().__init__()
        self.status, self.sense = status, sense


class Check(Status):
    """CHECK CONDITION, with sense data in the fixed format."""

    def __init__(self, key, asc, ascq=0):
        super().__init__(0x02, struct.pack(">BxB4xB4xBB4x", 0x70, key, 10, asc, ascq))


def lun_field(key):
    """The 64-bit LUN field for a number, or for 8 bytes."""
    if isinstance(key, bytes):
        return int.from_bytes(key, "big")
    return (key if key < 256 else 0x4000 | key) << 48


def report_luns(luns):
    return struct.pack(f">I4x{len(luns)}Q", 8 * len(luns), *map(lun_field, luns))


def absent_lun(task):
    if task.cdb[0] == 0x12 and not task.cdb[1] & 1:
        return bytes([0x7F, 0, 6, 2, 31]) + bytes(31)
    raise Check(0x05, 0x25)


class MemoryDisk:
    """A command in COMMANDS is supported when there is a method of that name. `attentions` holds
    (ASC, ASCQ) pairs, each of which fails one command."""

    device_type = 0
    tpgs = 0  # the ALUA bits of INQUIRY
    write_cache = True  # None: no caching page
    fua = True
    read_only = False

    def __init__(self, size=4 * MIB, block_size=512, serial=None):
        self.data = bytearray(size)
        self.block_size = block_size
        self.serial = serial or uuid.uuid4().hex  # in hex; decides the WWID
        self.attentions = []

    @property
    def blocks(self):
        return len(self.data) // self.block_size

    def execute(self, task):
        opcode = task.cdb[0]
        name = COMMANDS.get((opcode, task.cdb[1] & 0x1F)) or COMMANDS.get(opcode, "")
        if self.attentions and name not in ("inquiry", "request_sense"):
            raise Check(0x06, *self.attentions.pop(0))
        if not hasattr(self, name):
            raise Check(0x05, 0x20)
        return getattr(self, name)(task)

    def test_unit_ready(self, task):
        return None

    def request_sense(self, task):
        return Check(0, 0).sense[:task.cdb[4]]

    def vpd_pages(self, task):
        """The pages by code, each without its four-byte header."""
        naa = bytes.fromhex("6" + self.serial[-31:].zfill(31))
        return {0x80: self.serial.encode(), 0x83: bytes([1, 3, 0, len(naa)]) + naa}

    def inquiry(self, task):
        if not task.cdb[1] & 1:
            head = bytes([self.device_type, 0, 6, 2, 31, self.tpgs << 4, 0, 2])
            return (head + b"HOLDFAST" + b"Scripted".ljust(16) + b"0001")[:task.number(3, 5)]
        pages, code = self.vpd_pages(task), task.cdb[2]
        pages[0] = bytes(sorted({0, *pages}))
        if code not in pages:
            raise Check(0x05, 0x24)
        page = struct.pack(">BBH", self.device_type, code, len(pages[code])) + pages[code]
        return page[:task.number(3, 5)]

    def _mode_data(self, task):
        """The device-specific parameter, and the pages."""
        code = task.cdb[2] & 0x3F
        if code != 0x3F and (code != 0x08 or self.write_cache is None):
            raise Check(0x05, 0x24)
        caching = bytes([0x08, 18, 0x04 if self.write_cache else 0]) + bytes(17)
        return self.read_only << 7 | self.fua << 4, b"" if self.write_cache is None else caching

    def mode_sense_6(self, task):
        flags, pages = self._mode_data(task)
        return (bytes([3 + len(pages), 0, flags, 0]) + pages)[:task.cdb[4]]

    def mode_sense_10(self, task):
        flags, pages = self._mode_data(task)
        return (struct.pack(">HxB4x", 6 + len(pages), flags) + pages)[:task.number(7, 9)]

    def read_capacity_10(self, task):
        return struct.pack(">II", min(self.blocks - 1, 0xFFFFFFFF), self.block_size)

    def read_capacity_16(self, task):
        return struct.pack(">QI20x", self.blocks - 1, self.block_size)[:task.number(10, 14)]

    def span(self, lba, count):
        """The slice of `data` that these blocks are."""
        if lba + count > self.blocks:
            raise Check(0x05, 0x21)
        return slice(lba * self.block_size, (lba + count) * self.block_size)

    def read(self, task, lba, count):
        return bytes(self.data[self.span(lba, count)])

    def write(self, task, lba, count):
        if self.read_only:
            raise Check(0x07, 0x27)
        assert len(task.data) == count * self.block_size
        self.data[self.span(lba, count)] = task.data

    def read_10(self, task):
        return self.read(task, task.number(2, 6), task.number(7, 9))

    def read_16(self, task):
        return self.read(task, task.number(2, 10), task.number(10, 14))

    def write_10(self, task):
        return self.write(task, task.number(2, 6), task.number(7, 9))

    def write_16(self, task):
        return self.write(task, task.number(2, 10), task.number(10, 14))

    def synchronize_cache(self, task):
        return None
