"""holdfast bench. What it counts is checked against the wire; no speed is asserted."""

import contextlib
import os
import pty
import re
import signal

import pytest
from rig import MIB, faults
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk

USAGE, NOT_FOUND, BUSY, TIMEOUT, READ_ONLY = 2, 5, 6, 9, 12
BRIEFLY = ("--seconds", "0.2")


def test_it_only_reads_and_counts_what_it_did(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    report = node.json("bench", proxy.lun_url(), "--size", "24K", "--depth", 4, *BRIEFLY)
    assert len(proxy.pdus(Op.COMMAND, expected_length=24 * 1024)) == report["requests"] >= 4
    assert not proxy.pdus(Op.COMMAND, writes=1) and proxy.pdus(Op.LOGOUT)
    assert report["iops"] == pytest.approx(report["requests"] / report["seconds"], rel=1e-3)
    latencies = [report["latency_us"][key] for key in ("p50", "p90", "p99", "p99_9", "max")]
    assert latencies == sorted(latencies) and latencies[0] > 0


def test_writing_takes_confirmation(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(MIB), 2: Disk(read_only=True)})
    write = ("bench", "--write", "--sequential", "--size", "256K", "--depth", 4, *BRIEFLY)
    assert "--force" in node.run(*write, tgt.lun_url(), status=USAGE).stderr
    assert tgt.disk.allocated() == 0
    assert "sequential writes of 256 KiB" in node.run(*write, "--force", tgt.lun_url()).stdout
    assert tgt.disk.allocated() >= MIB
    node.run(*write, "--force", tgt.lun_url(2), status=READ_ONLY)


def test_a_running_login_is_left_alone(node, tgt, make_proxy):
    proxy = make_proxy(tgt, record=False)
    node.login(proxy.url)
    login = proxy.open_connections()
    node.run("bench", proxy.lun_url(), *BRIEFLY)
    node.run("bench", proxy.lun_url(), "--write", "--force", status=BUSY)
    assert login and not any(connection.closed_by for connection in login)

    node.kill()
    node.run("bench", proxy.lun_url(), "--write", "--force", status=BUSY)
    assert tgt.disk.allocated() == 0


def test_only_a_terminal_gets_live_progress_and_the_line_is_erased(node, tgt):
    erase = b"\r\x1b[K"
    ours, theirs = pty.openpty()
    bench = node.start("bench", tgt.lun_url(), "--seconds", 1000, stderr=theirs)
    os.close(theirs)
    with open(ours, "rb", buffering=0) as terminal:
        shown = b""
        while shown.count(erase) < 2:
            shown += terminal.read(4096)
        bench.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # how a terminal ends
            while more := terminal.read(4096):
                shown += more
    _, *lines, last = shown.split(erase)
    for line in lines:
        assert re.match(rb"\d+ s: \d+ IOPS, [\d.]+ \w*B/s, 99% within [\d.]+ \w+", line)
    assert len(lines) >= 2 and b"IOPS" not in last
    assert "\x1b" not in bench.communicate()[0] and bench.returncode == 0
    assert "IOPS" not in node.run("bench", tgt.lun_url(), "--seconds", 0.7).stderr


def test_an_interrupt_still_gives_a_report(node, tgt, make_proxy):
    proxy = make_proxy(tgt, record=False)
    bench = node.start("bench", proxy.lun_url(), "--seconds", 1000)
    wait_until(lambda: proxy.counts[Op.COMMAND] > 200)
    bench.send_signal(signal.SIGINT)
    assert "IOPS" in bench.communicate()[0] and bench.returncode == 0


def test_a_target_that_falls_silent_ends_it(node, tgt, make_proxy):
    proxy = make_proxy(tgt, record=False)
    proxy.on(Op.COMMAND, faults.black_hole, expected_length=24 * 1024)
    result = node.run("bench", proxy.lun_url(), "--size", "24K", "--timeout", 3, *BRIEFLY,
                      status=TIMEOUT)
    assert "32 requests got no answer" in result.stderr


def test_bad_arguments(node, tgt):
    node.run("bench", tgt.lun_url(0), status=NOT_FOUND)
    node.run("bench", tgt.lun_url(9), status=NOT_FOUND)
    for arguments in (["--size", 0], ["--size", "17M"], ["--seconds", 0], ["--seconds", "soon"],
                      ["--depth", 4096, "--size", "1M"]):
        assert arguments[0] in node.run("bench", tgt.lun_url(), *arguments, status=USAGE).stderr
