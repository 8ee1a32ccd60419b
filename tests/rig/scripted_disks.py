"""Disks for the scripted target, each with a habit of real arrays."""

import struct

from .scripted_scsi import Check, MemoryDisk

TEST_UNIT_READY, INQUIRY, READ_10, WRITE_10, SYNCHRONIZE_CACHE = 0x00, 0x12, 0x28, 0x2A, 0x35
MEDIUM_ACCESS = (READ_10, WRITE_10, SYNCHRONIZE_CACHE)
OPTIMISED, NON_OPTIMISED, STANDBY, UNAVAILABLE, TRANSITIONING = 0, 1, 2, 3, 15
IMPLICIT, EXPLICIT = 1, 2


class StoppedDisk(MemoryDisk):
    """Needs START UNIT, as FreeBSD's CTL does after any host's STOP UNIT."""

    stopped = True
    refused = (TEST_UNIT_READY, *MEDIUM_ACCESS)

    def start_stop_unit(self, task):
        self.stopped = not task.cdb[4] & 1

    def execute(self, task):
        if self.stopped and task.cdb[0] in self.refused:
            raise Check(0x02, 0x04, 0x02)
        return super().execute(task)


class DormantDisk(MemoryDisk):
    """Has no capacity until it has seen TEST UNIT READY."""

    awake = False

    def test_unit_ready(self, task):
        self.awake = True

    def read_capacity_10(self, task):
        return super().read_capacity_10(task) if self.awake else bytes(8)

    def read_capacity_16(self, task):
        return super().read_capacity_16(task) if self.awake else bytes(32)


class NarrowDisk(MemoryDisk):
    """Refuses transfers of more than `limit` bytes, and has no Block Limits page to say so."""

    limit = 128 * 1024

    def span(self, lba, count):
        if count * self.block_size > self.limit:
            raise Check(0x05, 0x24)
        return super().span(lba, count)


class IdleWriteSameDisk(MemoryDisk):
    """Answers GOOD to WRITE SAME and writes nothing, as gotgt does."""

    def write_same_16(self, task):
        return None


class SickDisk(MemoryDisk):
    """`symptoms` maps portal groups to what reads, writes and flushes get there: a Status to raise,
    or HOLD. All else works, as on a gateway that has lost its storage."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.symptoms = {}

    def execute(self, task):
        symptom = self.symptoms.get(task.connection.group)
        if symptom is None or task.cdb[0] not in MEDIUM_ACCESS:
            return super().execute(task)
        if isinstance(symptom, Exception):
            raise symptom
        return symptom


class AluaDisk(MemoryDisk):
    """`states` maps portal groups, each a target port group, to access states. An unavailable port
    answers INQUIRY with peripheral qualifier 001b, as SCST's does."""

    REFUSALS = {STANDBY: 0x0B, UNAVAILABLE: 0x0C, TRANSITIONING: 0x0A}

    def __init__(self, states, tpgs=IMPLICIT, **options):
        super().__init__(**options)
        self.states, self.tpgs = dict(states), tpgs

    def vpd_pages(self, task):
        pages = super().vpd_pages(task)
        pages[0x83] += bytes([1, 0x15, 0, 4, 0, 0, 0, task.connection.group])
        return pages

    def inquiry(self, task):
        data = super().inquiry(task)
        qualifier = 0x20 if self.states[task.connection.group] == UNAVAILABLE else 0
        return bytes([data[0] | qualifier]) + data[1:]

    def report_target_port_groups(self, task):
        body = b"".join(struct.pack(">BBH3xBI", state, 0x8F, group, 1, group)
                        for group, state in self.states.items())
        return struct.pack(">I", len(body)) + body

    def set_target_port_groups(self, task):
        """One controller owns the disk at a time."""
        if not self.tpgs & EXPLICIT:
            raise Check(0x05, 0x24)
        state, group = struct.unpack(">4xBxH", task.data)
        self.states = {each: state if each == group else STANDBY for each in self.states}

    def execute(self, task):
        refusal = self.REFUSALS.get(self.states[task.connection.group])
        if refusal and task.cdb[0] not in (INQUIRY, 0xA3, 0xA4):
            raise Check(0x02, 0x04, refusal)
        return super().execute(task)
