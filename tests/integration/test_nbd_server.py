"""The NBD server as its clients see it, in front of tgt."""

import errno
import json
import re
from pathlib import Path

import nbd
import pytest
from rig import KIB, MIB, faults
from rig.nbd_clients import READ, WRITE, BareClient, connected
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk

WRITES = (0x2A, 0x8A)
FLUSHES = (0x35, 0x91)
FUA_BIT = 0x08


def error_of(call, *arguments):
    with pytest.raises(nbd.Error) as raised:
        call(*arguments)
    return raised.value.errnum


def server_status(node, url):
    return node.json("status", url)["nbd"]


def test_the_disks_are_listed_and_described(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(thin=True), 257: Disk(8 * MIB, block_size=4096, read_only=True)})
    uris = node.login(tgt.url)
    listing = json.loads(node.execute("nbdinfo", "--list", "--json", uris[1]).stdout)
    assert listing["protocol"] == "newstyle-fixed" and listing["structured"]
    thin, read_only = listing["exports"]
    assert (thin["export-name"], thin["export-size"]) == ("1", 16 * MIB)
    assert (read_only["export-name"], read_only["export-size"]) == ("257", 8 * MIB)
    assert thin["contexts"] == ["base:allocation"]
    assert (thin["block_size_minimum"], thin["block_size_maximum"]) == (1, 32 * MIB)
    assert all(thin[f"can_{what}"] for what in ("flush", "fua", "trim", "zero", "multi_conn"))
    assert read_only["is_read_only"] and not thin["is_read_only"]
    assert node.execute("nbdinfo", uris[1].replace("///1?", "///0?"), status=None).returncode


@pytest.mark.parametrize("structured", [True, False])
def test_an_error_leaves_the_connection_usable(node, make_tgt, structured):
    tgt = make_tgt(luns={1: Disk(), 2: Disk(read_only=True)})
    uris = node.login(tgt.url)
    with connected(uris[1], structured) as disk, connected(uris[2], structured) as read_only:
        assert error_of(disk.pread, 2, 16 * MIB - 1) == errno.EINVAL
        assert error_of(disk.pwrite, b"xx", 16 * MIB - 1) == errno.ENOSPC
        assert error_of(read_only.pwrite, b"x", 0) == errno.EPERM

        tgt.update_lun(1, readonly=1)
        assert error_of(disk.pwrite, b"x" * 512, 0) == errno.EPERM
        tgt.disk.write(b"kept")
        tgt.disk.resize(MIB)  # tgt then fails reads of the rest with a medium error
        assert error_of(disk.pread, 512, 2 * MIB) == errno.EIO
        assert disk.pread(4, 0) == b"kept"


@pytest.mark.parametrize("block_size", [512, 4096])
def test_unaligned_writes_that_share_blocks_all_land(node, make_tgt, rng, block_size):
    tgt = make_tgt(luns={1: Disk(MIB, block_size=block_size)})
    model = bytearray(rng.randbytes(MIB))
    tgt.disk.write(model)
    uri = node.login(tgt.url)[1]
    edges = sorted(rng.sample(range(200 * KIB), 300))
    pieces = list(zip(edges, edges[1:]))
    with connected(uri) as first, connected(uri) as second:
        cookies = []
        for start, end in rng.sample(pieces, 250):
            handle = rng.choice([first, second])
            if rng.random() < 0.2:
                model[start:end] = bytes(end - start)
                cookie = handle.aio_zero(end - start, start)
            else:
                model[start:end] = rng.randbytes(end - start)
                cookie = handle.aio_pwrite(nbd.Buffer.from_bytearray(model[start:end]), start)
            cookies.append((handle, cookie))
        for handle, cookie in cookies:
            while not handle.aio_command_completed(cookie):
                handle.poll(-1)
        for start, end in [*rng.sample(pieces, 30), (1, MIB - 1)]:
            assert first.pread(end - start, start) == model[start:end]
    assert tgt.disk.read() == model


def test_flush_and_fua_reach_the_target(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    uri = node.login(proxy.url)[1]

    def commands_of(action):
        before = len(proxy.pdus(Op.COMMAND))
        action()
        return [pdu.cdb for pdu in proxy.pdus(Op.COMMAND)[before:]]

    with connected(uri) as first, connected(uri) as second:
        (write,) = commands_of(lambda: first.pwrite(b"a" * 512, 0))
        assert write[0] in WRITES and not write[1] & FUA_BIT
        (flush,) = commands_of(second.flush)
        assert flush[0] in FLUSHES
        write, *rest = commands_of(lambda: first.pwrite(b"b" * 512, 0, nbd.CMD_FLAG_FUA))
        assert write[1] & FUA_BIT or rest[0][0] in FLUSHES
        *_, last = commands_of(lambda: first.zero(MIB, 0, nbd.CMD_FLAG_FUA))
        assert last[0] in FLUSHES or last[0] in WRITES and last[1] & FUA_BIT


def holes_in(handle):
    holes, offset = [], 0

    def note(context, start, entries, error):
        nonlocal offset
        for length, state in zip(entries[::2], entries[1::2]):
            if state & nbd.STATE_HOLE:
                holes.append((offset, length))
            offset += length

    while offset < handle.get_size():
        handle.block_status(handle.get_size() - offset, offset, note)
    return holes


def test_trim_zeroes_and_block_status_on_a_thin_disk(node, make_tgt, rng):
    tgt = make_tgt(luns={1: Disk(8 * MIB, thin=True)})
    model = bytearray(rng.randbytes(8 * MIB))
    with connected(node.login(tgt.url)[1]) as disk:
        disk.pwrite(model, 0)
        assert holes_in(disk) == []
        disk.trim(2 * MIB, MIB)
        assert holes_in(disk) == [(MIB, 2 * MIB)]
        assert tgt.disk.allocated() < 7 * MIB
        disk.zero(2 * MIB, MIB, nbd.CMD_FLAG_NO_HOLE)
        assert holes_in(disk) == []
        disk.zero(3 * MIB + 5, 4 * MIB + 3)
    model[MIB:3 * MIB] = bytes(2 * MIB)
    model[4 * MIB + 3:7 * MIB + 8] = bytes(3 * MIB + 5)
    assert tgt.disk.read() == model


def test_the_largest_request(node, make_tgt, rng):
    tgt = make_tgt(luns={1: Disk(40 * MIB)})
    data = rng.randbytes(32 * MIB)
    with connected(node.login(tgt.url)[1]) as disk:
        disk.pwrite(data, 777)
        assert disk.pread(len(data), 777) == data
        assert error_of(disk.pread, len(data) + 1, 0) == errno.EOVERFLOW
    assert tgt.disk.read(777, len(data)) == data


def resident_bytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+)", status)[1]) * KIB


def test_stalled_clients_cost_bounded_memory_and_hold_nobody_up(node, tgt, rng):
    data = rng.randbytes(16 * MIB)
    tgt.disk.write(data)
    uri = node.login(tgt.url, "--buffer-limit", "8M")[1]
    (pid,) = node.pids("holdfast")
    before = resident_bytes(pid)

    deaf, mute = BareClient(uri), BareClient(uri)
    offsets = range(0, 400 * 512, 512)
    deaf.socket.sendall(b"".join(deaf.request(READ, offset, MIB) for offset in offsets))
    mute.socket.sendall(mute.request(WRITE, 0, MIB) + bytes(1000))
    wait_until(lambda: server_status(node, tgt.url)["buffer_bytes"] >= 4 * MIB)
    with connected(uri) as disk:
        assert disk.pread(MIB, 5 * MIB) == data[5 * MIB:6 * MIB]

    mute.close()
    answered = []
    for _ in offsets:
        offset, payload = deaf.reply(MIB)
        assert payload == data[offset:offset + MIB]
        answered.append(offset)
    assert sorted(answered) == list(offsets)
    assert resident_bytes(pid) - before < 16 * MIB
    assert tgt.disk.read() == data


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize("writes", [True, False])
def test_a_large_request_passes_while_stalled_clients_hold_every_buffer(
        node, tgt, make_proxy, rng, structured, writes):
    data = rng.randbytes(MIB)
    proxy = make_proxy(tgt)
    uri = node.login(proxy.url, "--buffer-limit", "2M")[1]
    stalled = [BareClient(uri), BareClient(uri)]
    for client in stalled:
        client.socket.sendall(client.request(WRITE, 4 * MIB, MIB))
    wait_until(lambda: server_status(node, proxy.url)["buffer_bytes"] == 2 * MIB)
    with connected(uri, structured) as disk:
        if writes:
            disk.pwrite(data, 777)
            assert tgt.disk.read(777, MIB) == data
        else:
            tgt.disk.write(bytes(777) + data)
            assert disk.pread(MIB, 777) == data
    assert max(pdu.expected_length for pdu in proxy.pdus(Op.COMMAND)) == 128 * KIB


def test_a_vanished_clients_write_never_lands_on_newer_data(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    uri = node.login(proxy.url, "--set", "ImmediateData=No")[1]
    held = proxy.on(Op.DATA_OUT, faults.hold)
    gone = BareClient(uri)
    gone.socket.sendall(gone.request(WRITE, 0, 512) + b"o" * 512)
    wait_until(lambda: held.hits)
    gone.close()

    successor = BareClient(uri)
    successor.socket.sendall(successor.request(WRITE, 0, 512) + b"n" * 512
                             + successor.request(READ, MIB, 512))
    assert successor.reply(512)[0] == MIB
    assert len(proxy.pdus(Op.COMMAND, writes=1)) == 1
    proxy.release()
    assert successor.reply()[0] == 0
    assert tgt.disk.read(0, 512) == b"n" * 512
