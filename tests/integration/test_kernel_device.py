"""What the kernel's NBD driver makes hard: growth, signals and restarts, on each kernel."""

import pytest

from rig import MIB, faults
from rig.guest_image import KERNELS
from rig.machine import Writer, machine_fixture
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk
from rig.tgt import LARGE_TRANSFERS

__all__ = ["machine_fixture"]

# By module, so that each kernel boots once.
pytestmark = pytest.mark.parametrize("kernel", KERNELS, scope="module")

# A timer interrupts each large write while the kernel waits for room in the socket.
SIGNALLED_WRITERS = """
import mmap, os, signal, sys
for child in range(4):
    if os.fork() == 0:
        disk = os.open(sys.argv[1], os.O_WRONLY | os.O_DIRECT)
        data = mmap.mmap(-1, 4 << 20)
        signal.signal(signal.SIGALRM, lambda *_: None)
        for round in range(3):
            data[:] = bytes([3 * child + round + 1]) * len(data)
            signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
            assert os.pwrite(disk, data, (3 * child + round) * len(data)) == len(data)
            signal.setitimer(signal.ITIMER_REAL, 0)
        os._exit(0)
assert all(os.wait()[1] == 0 for child in range(4))
"""


def hold_a_write(machine, proxy, url):
    """Returns the device and its writer."""
    device = machine.attach(url)
    held = proxy.on(Op.R2T, faults.hold)
    writer = machine.spawn(f"dd if=/dev/zero of={device} bs=1M count=1 oflag=direct")
    wait_until(lambda: held.hits, "the write")
    return device, writer


def hold_a_write_and_grow(machine, tgt, proxy, url):
    device, writer = hold_a_write(machine, proxy, url)
    tgt.disk.resize(32 * MIB)
    for change in ({"online": 0}, {"path": tgt.disk.path}, {"online": 1}):
        tgt.update_lun(1, **change)
    machine.holdfast("rescan", url)
    machine.run("until grep -q 'will grow once' /run/holdfast/*.log; do sleep 0.2; done", timeout=40)
    assert machine.size(device) == 16 * MIB
    return device, writer


def test_growth_waits_for_a_held_write_so_a_kill_hangs_nothing(machine, make_tgt, make_proxy):
    tgt = make_tgt(luns={1: Disk(16 * MIB)})
    proxy = make_proxy(tgt)
    url = machine.url(proxy)
    device, writer = hold_a_write_and_grow(machine, tgt, proxy, url)
    machine.kill(machine.status(url)["pid"])
    assert machine.attach(url) == device
    writer.wait()
    wait_until(lambda: machine.size(device) == 32 * MIB, "the device to grow")
    wait_until(lambda: machine.attributes(device, "queue/io_timeout") == ["5000"], "the timeouts")
    assert machine.io_errors() == ""
    machine.holdfast("logout", url)


def test_a_forced_logout_ends_a_growth_that_waits(machine, make_tgt, make_proxy):
    tgt = make_tgt(luns={1: Disk(16 * MIB)})
    proxy = make_proxy(tgt)
    url = machine.url(proxy)
    _, writer = hold_a_write_and_grow(machine, tgt, proxy, url)
    machine.holdfast("logout", "--force", url)
    writer.wait(status=1)
    assert machine.size(machine.attach(url)) == 32 * MIB
    machine.holdfast("logout", url)


def test_a_kill_in_the_middle_of_a_resize_does_not_hang_netlink(machine, tgt, make_proxy):
    proxy = make_proxy(tgt)
    url = machine.url(proxy)
    device, writer = hold_a_write(machine, proxy, url)
    pid = machine.status(url)["pid"]
    # This is the resize that a login would have begun just before the write came.
    resize = machine.spawn(f"exec /build/tests/device/act_on_device {device}")
    machine.run(f"""until grep -qx 25000 /sys/block/{device[5:]}/queue/io_timeout ||
                          ! kill -0 {resize.pid}; do sleep 0.1; done""")
    machine.kill(pid)
    resize.wait()
    writer.wait(status=1)
    machine.holdfast("detach", machine.attach(url))


def test_signals_do_not_make_the_driver_send_a_write_twice(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(48 * MIB)}, keys=LARGE_TRANSFERS)
    url = machine.url(tgt)
    device = machine.attach(url)
    machine.run("python3", "-IS", "-c", SIGNALLED_WRITERS, device)
    assert machine.run("dmesg | grep -iE 'reply|Dead connection' || :").stdout == ""
    assert machine.status(url)["luns"][1]["bytes_written"] == 48 * MIB
    assert tgt.disk.read() == b"".join(bytes([n]) * 4 * MIB for n in range(1, 13))
    machine.holdfast("detach", device)


def test_a_mebibyte_is_one_request_and_fits_in_the_socket(machine, make_tgt, make_proxy):
    proxy = make_proxy(make_tgt(keys=LARGE_TRANSFERS))
    url = machine.url(proxy)
    machine.run("echo 45056 >/proc/sys/vm/min_free_kbytes")  # the default, where huge pages are on
    device = machine.attach(url)
    pid = machine.status(url)["pid"]
    machine.run(f"""
        kill -STOP {pid}
        trap 'kill -CONT {pid}' EXIT
        dd if=/dev/zero of={device} bs=1M count=1 oflag=direct &
        until ss -xp | awk '/pid={pid},/ && $3 > {MIB}' | grep -q .; do sleep 0.1; done
        kill -CONT {pid}
        wait $!""", timeout=30)
    assert [pdu.expected_length for pdu in proxy.pdus(Op.COMMAND, writes=1)] == [MIB]
    machine.holdfast("detach", device)


def test_a_restart_keeps_the_socket_and_a_busy_device_grows(machine, make_lio):
    lio = make_lio(luns={1: Disk(64 * MIB)})
    url = lio.lun_url()
    device = machine.attach(url)
    machine.run(f"mkfs.ext4 -q {device}; holdfast mount {url} /mnt")
    writer = Writer(machine)
    for _ in range(2):
        machine.holdfast("restart")
        writer.advances()
    read_ahead = f"/sys/block/{device.removeprefix('/dev/')}/queue/read_ahead_kb"
    assert machine.run(f"cat {read_ahead}; echo 512 >{read_ahead}").stdout == "2048\n"
    lio.disk.resize(96 * MIB)
    machine.holdfast("rescan", url)
    wait_until(lambda: machine.size(device) == 96 * MIB, "the device to grow")
    writer.advances()
    writer.stop()
    wait_until(lambda: machine.run("cat", read_ahead).stdout == "512\n", "the read-ahead to be kept")
    assert machine.run("dmesg | grep -E 'reconnected|stuck|Receive control' || :").stdout == ""
    machine.holdfast("umount", "/mnt")
    assert machine.io_errors() == ""
    machine.run(f"cp --sparse=always {lio.disk.path} /share/restarted.img")
    writer.check(Disk(path=machine.guest.share / "restarted.img"))
