"""What a long link makes costly: round trips, and a send buffer that is not kept full."""

import contextlib
import os
import socket
import sys
import time

import nbd
import pytest
from rig import KIB, MIB, SOURCE, faults
from rig.kinds import on_targets
from rig.nbd_clients import connected
from rig.pdu import NO_TAG, Op, Pdu
from rig.recovery import PATIENT, is_read
from rig.slow_link import SlowLink
from rig.system import require, run, wait_until
from rig.target import Disk
from rig.tgt import LARGE_TRANSFERS

ROUND_TRIP = 0.020


def round_trips(pdus):
    """How often the initiator sent commands with none outstanding."""
    outstanding, count = set(), 0
    for pdu in pdus:
        if pdu.op == Op.COMMAND:
            count += not outstanding
            outstanding.add(pdu.itt)
        elif pdu.op == Op.RESPONSE or (pdu.op == Op.DATA_IN and pdu.has_status):
            outstanding.remove(pdu.itt)
    return count


def test_the_link_delays_and_carries_a_login(scope, node, make_tgt, rng):
    link = scope.serve(SlowLink(scope.folder("link"), ROUND_TRIP))
    assert link.measure_round_trip(samples=3) >= ROUND_TRIP
    with link.far():
        tgt = make_tgt()
    with link.near():
        uri = node.login(tgt.url)[1]
    data = rng.randbytes(MIB)
    with connected(uri) as disk:
        disk.pwrite(data, 0)
        assert disk.pread(MIB, 0) == data == tgt.disk.read(0, MIB)


@on_targets("tgt", "lio", "scst", "spdk", "gotgt")
def test_a_new_session_checks_its_disk_in_few_round_trips(node, make_target, make_proxy):
    """tgt takes the most, as its unit attentions start the check again."""
    proxy = make_proxy(make_target())
    with connected(node.login(proxy.url, *PATIENT)[1]) as disk:
        proxy.on(is_read, faults.cut)
        disk.pread(4096, 0)
    read = proxy.pdus(is_read)[-1]
    before = read.connection.pdus[:read.connection.pdus.index(read)]
    assert sum(pdu.op == Op.COMMAND for pdu in before) >= 9
    assert round_trips(before) <= 6


def queued_for(proxy):
    """The bytes in the initiator's send buffer."""
    return int(run("ss", "-tnH", "state", "established", "dst", proxy.portal).stdout.split()[1])


def settled(measure):
    value = None
    while value != (value := measure()):
        time.sleep(0.3)
    return value


def test_room_in_a_full_send_buffer_is_used_before_the_socket_polls_as_writable(
        node, make_tgt, make_proxy):
    """The proxy takes too little for Linux to report the room, and then sends a NOP-In."""
    require("ss")
    tgt = make_tgt(luns={1: Disk(64 * MIB)}, keys=LARGE_TRANSFERS)
    proxy = make_proxy(tgt, record=False)
    uri = node.login(proxy.url, "--ping-interval", 0)[1]
    (connection,) = proxy.open_connections()
    transport = connection.to_target.transport
    transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 128 * KIB)
    with connected(uri) as disk:
        disk.pwrite(bytes(8 * MIB), 0)  # lets the buffer grow
        proxy.loop.call_soon_threadsafe(transport.pause_reading)
        for offset in range(0, 32 * MIB, MIB):
            disk.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(MIB)), offset)
        while disk.aio_get_direction() & nbd.AIO_DIRECTION_WRITE:
            disk.poll(1000)
        full = settled(lambda: queued_for(proxy))
        taken = b""
        while queued_for(proxy) > full * 0.9:
            with contextlib.suppress(BlockingIOError):
                taken += os.read(transport.get_extra_info("socket").fileno(), 64 * KIB)
        connection.inject(Pdu(Op.NOP_IN, final=1, itt=NO_TAG, ttt=NO_TAG))
        wait_until(lambda: queued_for(proxy) > full * 0.95, "the buffer to be filled up", timeout=30)

        proxy.loop.call_soon_threadsafe(connection.to_target.data_received, taken)
        proxy.loop.call_soon_threadsafe(transport.resume_reading)
        while disk.aio_in_flight():
            disk.poll(1000)
    assert not connection.closed_by


@pytest.mark.soak
@pytest.mark.parametrize("part, tables", [("delay", 3), ("defaults", 4), ("damage", 2)])
def test_the_benchmark_runs(part, tables):
    output = run(sys.executable, "-m", "bench", part, "--rounds", 1, "--seconds", 1.5,
                 cwd=SOURCE / "tests", timeout=900).stdout
    assert output.count("\n| ---") == tables
