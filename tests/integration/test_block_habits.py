"""The habits of arrays that concern a LUN: statuses, addresses, thin disks, caches and growth."""

import struct
import time

import nbd
import pytest

from rig import MIB
from rig.scripted import HOLD, Check, Hangup, MemoryDisk, Scripted, Status
from rig.system import wait_until
from rig.target import Disk
from rig.volume import Volume, fails_with

BLOCK = b"a" * 4096
BUSY, TASK_SET_FULL = 0x08, 0x28
WRITE_10, SYNCHRONIZE_CACHE, UNMAP, WRITE_SAME = 0x2A, 0x35, 0x42, 0x93
READ_CAPACITY_10, READ_CAPACITY_16 = 0x25, 0x9E
HOLE, ZERO = 1, 2


@pytest.fixture
def serve(scope):
    return lambda disk, **options: scope.serve(Scripted(luns={1: disk}, **options))


def sent(target, opcode):
    return [task for task in target.tasks if task.cdb[0] == opcode]


def test_stacked_unit_attentions_reach_no_user(node, serve):
    target = serve(MemoryDisk())
    volume = Volume(node, target.url)
    target.disk.attentions += [(0x29, 0x00), (0x2A, 0x01), (0x3F, 0x0E), (0x2F, 0x00)] * 5
    volume.nbd.pwrite(BLOCK, 0)
    assert target.disk.data[:4096] == BLOCK
    assert volume.counter("unit_attentions") == 20


class Overloaded(MemoryDisk):
    status, until = BUSY, 0

    def write(self, task, lba, count):
        if time.monotonic() < self.until:
            raise Status(self.status)
        super().write(task, lba, count)


@pytest.mark.parametrize("status", [BUSY, TASK_SET_FULL])
def test_a_busy_target_is_retried_by_time(node, serve, status):
    target = serve(Overloaded())
    volume = Volume(node, target.url)
    target.disk.status, target.disk.until = status, float("inf")
    write = volume.start_write(BLOCK)
    wait_until(lambda: len(sent(target, WRITE_10)) > 9)  # more than any count that is customary
    target.disk.until = 0
    volume.finish(write)
    assert target.disk.data[:4096] == BLOCK


def test_endless_busy_ends_with_the_hold_time(node, serve):
    target = serve(Overloaded())
    volume = Volume(node, target.url, "--hold", 1, "--command-timeout", 1)
    target.disk.until = float("inf")
    with fails_with("EIO"):
        volume.nbd.pwrite(BLOCK, 0)


class Shallow(MemoryDisk):
    room = 4

    def write(self, task, lba, count):
        if len(task.connection.tasks) > self.room:
            raise Status(TASK_SET_FULL)
        return HOLD


def test_the_depth_is_lowered_and_raised_again(node, serve):
    target = serve(Shallow())
    volume = Volume(node, target.url)
    waiting = target.sessions()[0].tasks

    def complete(count):
        """Answers so many writes, one by one. Returns the most that waited together."""
        most = 0
        for _ in range(count):
            wait_until(lambda: waiting)
            with target.lock:
                most = max(most, len(waiting))
                next(iter(waiting.values())).finish(lambda task: None)
        return most

    writes = [volume.start_write(BLOCK, 4096 * i) for i in range(200)]
    wait_until(lambda: volume.lun()["held"] == 196 and volume.lun()["in_flight"] == 4)
    refused = volume.counter("busy_answers")
    complete(20)
    assert volume.counter("busy_answers") - refused <= 10  # it only probes for more room
    target.disk.room = 64
    complete(120)
    wait_until(lambda: len(waiting) > 12, "the depth to rise")
    complete(60)
    for write in writes:
        volume.finish(write)


def test_luns_are_addressed_by_the_bytes_reported(node, scope):
    addresses = {5: b"\x40\x05", 300: b"\x01\x2c", 0x20001: b"\x00\x01\x00\x02",
                 70000: b"\xd2\x01\x11\x70"}
    disks = {number: MemoryDisk(MIB) for number in addresses}
    target = scope.serve(Scripted(luns={addresses[number].ljust(8, b"\0"): disk
                                        for number, disk in disks.items()}))
    uris = node.login(target.url)
    assert sorted(uris) == sorted(addresses)
    for number, uri in uris.items():
        client = nbd.NBD()
        client.connect_uri(uri)
        client.pwrite(b"%512d" % number, 0)
        client.shutdown()
    assert {number: int(disk.data[:512]) for number, disk in disks.items()} == {n: n for n in disks}


def test_a_number_reused_for_another_disk_stops_the_volume(node, serve):
    target = serve(MemoryDisk())
    volume = Volume(node, target.url)
    target.luns[1] = MemoryDisk()
    target.disk.attentions.append((0x3F, 0x0E))
    with fails_with("EIO"):
        volume.nbd.pwrite(BLOCK, 0)
    assert not any(target.disk.data)
    assert volume.lun()["state"] == "stopped"


def test_two_arrays_with_one_wwid_stay_apart(node, serve):
    targets = [serve(MemoryDisk(serial="1234")) for _ in range(2)]
    volumes = [Volume(node, target.url) for target in targets]
    assert volumes[0].lun()["wwid"] == volumes[1].lun()["wwid"]
    volumes[1].nbd.pwrite(BLOCK, 0)
    assert [target.disk.data[:4096] for target in targets] == [bytes(4096), BLOCK]


def test_transfers_are_split_by_the_block_limits_page(node, serve, rng):
    class Narrow(MemoryDisk):
        def vpd_pages(self, task):
            return {**super().vpd_pages(task), 0xB0: struct.pack(">4xI52x", 64)}

    target = serve(Narrow())
    volume = Volume(node, target.url)
    data = rng.randbytes(100_000)
    volume.nbd.pwrite(data, 1000)
    assert volume.nbd.pread(len(data), 1000) == data == target.disk.data[1000:101_000]
    assert max(task.number(7, 9) for task in target.tasks if task.cdb[0] in (0x28, 0x2A)) == 64


class Thin(MemoryDisk):
    """Advertises all that a thin disk can do, and does none of it."""

    full = False

    def vpd_pages(self, task):
        return {**super().vpd_pages(task), 0xB2: bytes([0, 0xC4, 2, 0])}

    def read_capacity_16(self, task):
        return struct.pack(">QI2xB17x", self.blocks - 1, self.block_size, 0xC0)

    def write(self, task, lba, count):
        if self.full:
            raise Check(0x07, 0x27, 0x07)
        super().write(task, lba, count)


def test_a_full_thin_disk_fails_writes_and_still_reads(node, serve):
    target = serve(Thin())
    volume = Volume(node, target.url)
    target.disk.attentions.append((0x38, 0x07))
    volume.nbd.pwrite(BLOCK, 0)
    volume.wait_for_log("running out of space")
    target.disk.full = True
    with fails_with("ENOSPC"):
        volume.nbd.pwrite(BLOCK, 4096)
    assert volume.nbd.pread(4096, 0) == BLOCK
    assert not volume.lun()["read_only"]


def test_refused_thin_commands_are_done_without_and_not_tried_again(node, serve):
    target = serve(Thin())
    volume = Volume(node, target.url)
    for _ in range(2):
        volume.nbd.pwrite(BLOCK * 2, 0)
        volume.nbd.trim(4096, 4096)
        volume.nbd.zero(4096, 0)
        assert volume.extents(8192) == [(8192, 0)]
        assert target.disk.data[:8192] == bytes(4096) + BLOCK
    refused = [task.cdb[:2].hex() for task in target.tasks if task.status]
    assert refused == ["4200", "9308", "9300", "9e12"]


def test_zeroing_never_relies_on_unmap(node, serve):
    class Forgetful(Thin):
        def read_capacity_16(self, task):
            return struct.pack(">QI2xB17x", self.blocks - 1, self.block_size, 0x80)

        def unmap(self, task):
            return None

        def write_same_16(self, task):
            if not task.cdb[1] & 0x08:
                count = task.number(10, 14)
                self.data[self.span(task.number(2, 10), count)] = task.data * count

    target = serve(Forgetful())
    volume = Volume(node, target.url)
    volume.nbd.pwrite(BLOCK, 0)
    volume.nbd.zero(4096, 0)
    assert target.disk.data[:4096] == bytes(4096)
    assert (len(sent(target, UNMAP)), len(sent(target, WRITE_SAME))) == (0, 1)


@pytest.mark.parametrize("maker", ["make_tgt", pytest.param("make_lio", marks=pytest.mark.guest)])
def test_real_thin_disks_discard_and_zero(request, node, maker):
    target = request.getfixturevalue(maker)(luns={1: Disk(thin=True)})
    volume = Volume(node, target.url)
    volume.nbd.pwrite(BLOCK * 512, 0)
    volume.nbd.flush()
    before = target.disk.allocated()
    volume.nbd.trim(MIB, MIB)
    assert target.disk.allocated() == before - MIB
    volume.nbd.zero(10_000, 100, nbd.CMD_FLAG_NO_HOLE)
    volume.nbd.zero(20_000, 20_100)
    expected = b"a" * 100 + bytes(10_000) + b"a" * 10_000 + bytes(20_000) + b"a"
    assert target.disk.read(0, len(expected)) == expected
    # LIO has no GET LBA STATUS.
    assert volume.extents(MIB, MIB) == [(MIB, HOLE | ZERO if maker == "make_tgt" else 0)]


@pytest.mark.parametrize("cache", [None, True, False])
def test_without_fua_a_write_is_followed_by_a_flush(node, serve, cache):
    disk = MemoryDisk()
    disk.write_cache, disk.fua = cache, False
    target = serve(disk)
    volume = Volume(node, target.url)
    del target.tasks[:]
    volume.nbd.pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA)
    volume.nbd.flush()
    assert [task.cdb[:2].hex() for task in target.tasks] == ["2a00", "3500", "3500"]


def test_fua_is_used_where_there_is_no_caching_page(node, serve):
    disk = MemoryDisk()
    disk.write_cache = None
    target = serve(disk)
    Volume(node, target.url).nbd.pwrite(BLOCK, 0, nbd.CMD_FLAG_FUA)
    assert target.tasks[-1].cdb[:2].hex() == "2a08"


def test_a_long_alua_transition_is_waited_out(node, serve):
    class Moving(MemoryDisk):
        moving = False

        def execute(self, task):
            if self.moving and task.cdb[0] != 0x12:
                raise Check(0x02, 0x04, 0x0A)
            return super().execute(task)

    target = serve(Moving())
    volume = Volume(node, target.url, "--command-timeout", 1)
    target.disk.moving = True
    write = volume.start_write(BLOCK)
    volume.wait_for(state="holding", path_states=["not ready"])
    first = sent(target, WRITE_10)[0].time
    wait_until(lambda: target.tasks[-1].time > first + 1.1, "the command timeout to pass")
    target.disk.moving = False
    volume.finish(write)
    assert target.disk.data[:4096] == BLOCK


def tell(target, *code):
    target.sessions()[0].async_message(0, sense=Check(0x06, *code).sense, lun=1 << 48)


GROWTH_SIGNALS = {
    "capacity": lambda node, target: target.disk.attentions.append((0x2A, 0x09)),
    "lun-list": lambda node, target: target.disk.attentions.append((0x3F, 0x0E)),
    "async-message": lambda node, target: tell(target, 0x2A, 0x09),
    "relogin": lambda node, target: target.cut(),
    "rescan": lambda node, target: node.run("rescan", target.url),
}


@pytest.mark.parametrize("signal", GROWTH_SIGNALS)
def test_growth_is_noticed(node, serve, signal):
    target = serve(MemoryDisk(MIB))
    volume = Volume(node, target.url)
    target.disk.data += bytes(MIB)
    GROWTH_SIGNALS[signal](node, target)
    volume.nbd.pread(512, 0)
    volume.wait_for(size=2 * MIB)


def test_rescan_sees_lio_grow_without_a_word(node, lio):
    volume = Volume(node, lio.url)
    lio.disk.resize(32 * MIB)
    node.run("rescan", lio.url)
    assert volume.lun()["size"] == 32 * MIB


def test_a_failed_probe_shrinks_nothing(node, serve):
    def broken(task):
        raise Check(0x04, 0x44)

    target = serve(MemoryDisk(MIB))
    volume = Volume(node, target.url)
    target.disk.read_capacity_16 = broken
    node.run("rescan", target.url)
    assert sent(target, READ_CAPACITY_16)[-1].status == 2 and not sent(target, READ_CAPACITY_10)
    assert volume.lun()["size"] == MIB
    volume.nbd.pwrite(BLOCK, MIB - 4096)


def test_a_volume_that_moves_by_a_requested_logout_gives_no_error(node, scope):
    class Moving(Scripted):
        leaving = None

        def on_command(self, task):
            if task.cdb[0] == WRITE_10 and self.leaving is None:
                self.leaving = task.connection
                task.connection.async_message(1, parameter3=10)
            if task.connection is self.leaving:
                raise Check(0x05, 0x25)
            return super().on_command(task)

        def on_logout(self, connection, request):
            raise Hangup

    target = scope.serve(Moving())
    volume = Volume(node, target.url)
    for write in [volume.start_write(BLOCK, 4096 * i) for i in range(8)]:
        volume.finish(write)
    assert target.disk.data[:8 * 4096] == BLOCK * 8
    assert sent(target, WRITE_10)[0].status == 2
    assert volume.counter("logout_requests") == 1
