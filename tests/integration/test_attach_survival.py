"""A mounted, busy ext4 through outages, kill -9, growth and a lack of memory."""

import shutil
import time

import pytest

from rig import MIB, faults
from rig.filesystems import make_ext4
from rig.fuse_mounts import WITHOUT_NBD
from rig.machine import INSTALL, Machine, Writer, machine_fixture
from rig.pdu import Op
from rig.release import Release
from rig.system import run, wait_until
from rig.target import Disk
from rig.tgt import LARGE_TRANSFERS

__all__ = ["machine_fixture"]

UNREACHABLE, NOT_FOUND, WRONG_DISK = 3, 5, 14


@pytest.fixture
def tgt(make_tgt):
    target = make_tgt(luns={1: Disk(64 * MIB)})
    make_ext4(target.disk)
    return target


def unmount(machine, writer):
    writer.advances()
    writer.stop()
    machine.holdfast("umount", "/mnt")
    assert machine.io_errors() == ""


# Even the short outage outlasts the kernel's request timer, which is set to 5 s.
@pytest.mark.parametrize("seconds", [0, pytest.param(150, marks=pytest.mark.soak)])
def test_an_outage_is_a_pause(machine, tgt, seconds):
    machine.holdfast("mount", machine.url(tgt), "/mnt")
    writer = Writer(machine)
    tgt.stop()
    machine.run("until dmesg | grep -q 'Possible stuck request'; do sleep 0.5; done")
    held = writer.count
    time.sleep(seconds)
    assert writer.count == held
    tgt.start()
    unmount(machine, writer)
    writer.check(tgt.disk)


@pytest.mark.parametrize("kills", [1, pytest.param(10, marks=pytest.mark.soak)])
def test_kill_is_a_pause(machine, tgt, make_proxy, kills):
    proxy = make_proxy(tgt)
    url = machine.url(proxy)
    machine.holdfast("mount", url, "/mnt")
    writer = Writer(machine)
    device = machine.status(url)["luns"][1]["device"]
    pauses = []
    for kill in range(kills):
        pid = machine.status(url)["pid"]
        if kill % 2 == 0:  # with a request in flight for certain, and otherwise wherever it falls
            rule = proxy.on(Op.RESPONSE, faults.drop)
            wait_until(lambda: rule.hits)
        began = time.monotonic()
        machine.kill(pid)
        machine.holdfast("mount", url, "/mnt")
        writer.advances()
        pauses.append(round(time.monotonic() - began, 1))
        assert machine.attach(url) == device
    print("seconds from each kill to three more files:", pauses)
    assert len(proxy.working_isids()) == 1
    unmount(machine, writer)
    writer.check(tgt.disk)


def test_waiting_writes_never_go_to_another_disk(machine, tgt):
    url = machine.url(tgt)
    machine.holdfast("mount", url, "/mnt")
    writer = Writer(machine)
    machine.kill(machine.status(url)["pid"])
    assert "log in again" in machine.holdfast("umount", "/mnt", status=UNREACHABLE).stderr

    right = tgt.remove_lun(1)
    wrong = tgt.add_lun(1, Disk(right.size))
    machine.holdfast("attach", url, status=WRONG_DISK)
    status = machine.status(url)
    assert any("waits" in alarm for alarm in status["alarms"])
    assert wrong.allocated() == 0

    machine.kill(status["pid"])
    tgt.remove_lun(1)
    tgt.add_lun(1, right)
    machine.attach(url)
    unmount(machine, writer)
    writer.check(right)


def test_a_forced_logout_frees_what_a_killed_process_left(machine, tgt):
    url = machine.url(tgt)
    device = machine.attach(url)
    machine.kill(machine.status(url)["pid"])
    reader = machine.spawn(f"exec dd if={device} of=/dev/null count=1 iflag=direct")
    machine.holdfast("logout", "--force", url)
    assert not reader.wait(status=None).stderr.startswith("1+0")


def test_a_forced_umount_frees_what_a_killed_process_left(machine, tgt):
    url = machine.url(tgt)
    machine.run(f"holdfast mount {url} /mnt; echo lost >/mnt/file")
    machine.kill(machine.status(url)["pid"])
    assert "no process serves" in machine.holdfast("umount", "--force", "/mnt").stderr
    machine.holdfast("logout", url)


def test_a_grown_lun_grows_the_mounted_device(machine, make_lio):
    lio = make_lio(luns={1: Disk(64 * MIB)})
    url = lio.lun_url()
    device = machine.attach(url)
    machine.run(f"mkfs.ext4 -q -b 4096 {device}")
    machine.holdfast("mount", url, "/mnt")
    writer = Writer(machine)

    lio.disk.resize(192 * MIB)
    lio.add_lun(2, Disk())
    machine.holdfast("rescan", url)
    wait_until(lambda: machine.size(device) == 192 * MIB, "the device to grow")
    machine.run(f"resize2fs {device}")
    assert int(machine.run("stat -f -c %b /mnt").stdout) * 4096 > 160 * MIB

    machine.holdfast("detach", machine.attach(lio.lun_url(2)))
    lio.remove_lun(2)
    machine.holdfast("rescan", url)
    machine.holdfast("attach", lio.lun_url(2), status=NOT_FOUND)
    unmount(machine, writer)
    machine.run(f"cp --sparse=always {lio.disk.path} /share/grown.img")
    writer.check(Disk(path=machine.guest.share / "grown.img"))


@pytest.mark.soak
@pytest.mark.parametrize("setup", ["", WITHOUT_NBD], ids=["nbd", "fuse"])
def test_buffered_writes_of_four_times_the_memory(make_guest, make_tgt, make_proxy, scratch, rng,
                                                  setup):
    memory = 224
    tgt = make_tgt(luns={1: Disk(6 * memory * MIB)}, keys=LARGE_TRANSFERS)
    make_ext4(tgt.disk)
    proxy = make_proxy(tgt, record=False)
    cuts = proxy.on(Op.COMMAND, faults.cut, every=100, times=None)
    machine = Machine(make_guest(memory=memory, setup=INSTALL + setup))
    # ASan ignores mlockall(), and a login that is not locked in memory does deadlock here.
    shutil.copy(Release().build / "holdfast", machine.guest.share)
    chunk = rng.randbytes(MIB + 1)  # odd, so that a misplaced block differs
    machine.guest.write("/tmp/chunk", chunk)
    url = machine.url(proxy)
    machine.run("/share/holdfast", "mount", url, "/mnt", "--data-digest", "none")
    writer = Writer(machine)
    private = f"awk '/^RssAnon/ {{print $2}}' /proc/{machine.status(url)['pid']}/status"
    before = int(machine.run(private).stdout)

    machine.run(f"""mkdir /mnt/large
                    cat $(yes /tmp/chunk | head -n {4 * memory}) >/mnt/large/file""", timeout=3000)
    counters = dict(line.split() for line in machine.read("/proc/vmstat").splitlines())
    print(f"{cuts.hits} cuts;", {name: counters[name] for name in ("pgscan_direct", "oom_kill")})
    assert cuts.hits >= 10 and int(counters["pgscan_kswapd"]) > 0 and counters["oom_kill"] == "0"
    assert int(machine.run(private).stdout) - before < 1024, "recovery took memory not set aside"
    unmount(machine, writer)
    writer.check(tgt.disk)

    run("debugfs", "-R", f"dump /large/file {scratch}/file", tgt.disk.path, timeout=600)
    with open(scratch / "file", "rb") as file:
        assert all(file.read(len(chunk)) == chunk for _ in range(4 * memory))
