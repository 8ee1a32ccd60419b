"""What the requests of a loop device over FUSE do on the target."""

import errno
import mmap
import os
import sys

import pytest

from rig import KIB, MIB
from rig.filesystems import make_partitions
from rig.fuse_mounts import folder_fixture, requests_waiting
from rig.pdu import Op
from rig.system import require, run, wait_until
from rig.target import Disk

__all__ = ["folder_fixture"]

pytestmark = pytest.mark.usefixtures("folder")

BUSY = 6
WRITES, FUA = (0x2A, 0x8A), 0x08


def attach(node, url, *options):
    return node.run("attach", url, *options).stdout.strip()


def write_directly(path, data, offset=0, flags=0):
    with mmap.mmap(-1, len(data)) as aligned:
        aligned.write(data)
        with open(os.open(path, os.O_WRONLY | os.O_DIRECT | flags), "wb", buffering=0) as file:
            os.pwrite(file.fileno(), aligned, offset)


def sync(path):
    with open(path, "rb") as file:
        os.fsync(file.fileno())


@pytest.mark.parametrize("thin", [True, False])
def test_zeroing_zeroes_and_a_discard_never_fills_the_disk(node, make_tgt, rng, thin):
    require("blkdiscard", "fallocate")
    tgt = make_tgt(luns={1: Disk(thin=thin)})
    data = rng.randbytes(4 * MIB)
    tgt.disk.write(data)
    device = attach(node, tgt.lun_url())
    # The driver sends the first of these as it sends a discard.
    run("fallocate", "--punch-hole", "-o", 512, "-l", MIB, device, status=0 if thin else 1)
    run("blkdiscard", "--zeroout", "-o", 2 * MIB, "-l", MIB, device)
    first = data[:512] + bytes(MIB) + data[MIB + 512:2 * MIB] if thin else data[:2 * MIB]
    assert tgt.disk.read(0, 4 * MIB) == first + bytes(MIB) + data[3 * MIB:]
    before = tgt.disk.allocated()
    run("blkdiscard", "-f", device, status=0 if thin else None)
    assert tgt.disk.allocated() == (0 if thin else before)
    node.run("detach", device)


def test_the_file_itself_takes_any_range_and_keeps_o_dsync(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    device = attach(node, proxy.lun_url())
    (file,) = node.runtime_dir.glob("*.fuse/*")
    assert (file.name, file.stat().st_size) == ("disk", tgt.disk.size)
    write_directly(file, b"a" * 4 * KIB)
    write_directly(file, b"b" * 4 * KIB, flags=os.O_DSYNC)
    assert [pdu.cdb[1] & FUA for pdu in proxy.pdus(Op.COMMAND) if pdu.cdb[0] in WRITES] == [0, FUA]
    with open(file, "r+b", buffering=0) as opened:
        os.pwrite(opened.fileno(), b"end", tgt.disk.size - 3)
        assert os.pread(opened.fileno(), 100, tgt.disk.size - 4) == b"\0end"
        assert os.pread(opened.fileno(), 100, tgt.disk.size) == b""
        with pytest.raises(OSError, match="No space"):
            os.pwrite(opened.fileno(), b"past", tgt.disk.size - 3)
    node.run("detach", device)


def test_a_read_only_file_cannot_be_opened_for_writing(node, tgt):
    device = attach(node, tgt.lun_url(), "--read-only")
    with pytest.raises(OSError, match="Read-only"):
        write_directly(*node.runtime_dir.glob("*.fuse/disk"), bytes(4 * KIB))
    node.run("detach", device)


def test_another_hosts_reservation_fails_writes(node, make_node, tgt):
    device = attach(node, tgt.lun_url())
    other = make_node()
    other.login(tgt.url)
    other.run("pr", "register", tgt.lun_url(), "--key", "0xb")
    other.run("pr", "reserve", tgt.lun_url(), "--key", "0xb", "--type", "write-exclusive")
    with pytest.raises(OSError) as refusal:
        write_directly(device, b"x" * 4 * KIB)
    assert refusal.value.errno == errno.EIO and tgt.disk.allocated() == 0
    node.run("detach", device)


def test_hold_bounds_the_wait(node, tgt):
    device = attach(node, tgt.lun_url(), "--hold", 1)
    tgt.stop()
    with pytest.raises(OSError, match="Input/output"):
        write_directly(device, b"x" * 4 * KIB)
    node.run("logout", "--force", tgt.url)


def test_a_flush_that_fails_at_a_restart_reaches_the_device(node, tgt):
    device = attach(node, tgt.lun_url())
    write_directly(device, b"y" * 4 * KIB)
    tgt.stop()
    tgt.disk.write(bytes(4 * KIB))  # as if its cache were lost
    tgt.start()
    run("dd", f"if={device}", "of=/dev/null", "iflag=direct", "bs=4k", "skip=256", "count=1")
    assert "the flush failed" in node.run("restart").stderr
    with pytest.raises(OSError, match="Input/output"):
        sync(device)
    sync(device)
    node.run("detach", device)


def test_more_than_the_queue_holds_waits_for_the_next_login(node, make_tgt):
    require("fio")
    tgt = make_tgt(luns={1: Disk(64 * MIB)})
    device = attach(node, tgt.lun_url())
    node.kill()
    fio = node.spawn("fio", "--name=job", f"--filename={device}", "--ioengine=libaio", "--direct=1",
                     "--rw=randwrite", "--bsrange=4k-1m", "--iodepth=64", "--verify=crc32c",
                     "--verify_state_save=0")
    wait_until(lambda: requests_waiting(device) >= 48)
    attach(node, tgt.lun_url())
    assert fio.wait() == 0, fio.communicate()
    node.run("detach", device)


def attach_as_the_last_release_did(node, uri, *options):
    """Through nbdfuse, which holds a lock on its log."""
    require("nbdfuse")
    (status,) = node.json("status")["logins"]
    folder = node.runtime_dir / f"{status['id']}.lun1.fuse"
    folder.mkdir()
    with open(f"{folder}.log", "w") as log:
        node.spawn(sys.executable, "-c", "import os, sys; os.lockf(2, os.F_LOCK, 0); "
                   "os.execvp('nbdfuse', sys.argv[1:])", "nbdfuse", folder / "disk", uri, stderr=log)
    wait_until((folder / "disk").exists)
    return run("losetup", "--find", "--show", *options, folder / "disk").stdout.strip()


@pytest.mark.parametrize("forced", [False, True])
def test_a_mount_through_nbdfuse_outlives_the_upgrade(node, make_tgt, folder, forced):
    tgt = make_tgt(luns={1: Disk(20 * MIB)})
    make_partitions(tgt.disk, 2)
    uri = node.login(tgt.url)[1]
    device = attach_as_the_last_release_did(node, uri, "-o", MIB, "--sizelimit", 8 * MIB)
    run("mount", device, folder)
    node.run("restart")
    assert node.json("status", tgt.url)["luns"][1]["mount_points"] == [str(folder)]
    other = folder.with_name("other")
    node.run("mount", tgt.lun_url(), other, "--partition", 2)
    assert [(place / "number").read_text() for place in (folder, other)] == ["1", "2"]
    node.run("umount", other)
    node.run("logout", tgt.url, status=BUSY)
    if not forced:
        node.run("umount", folder)
    node.run("logout", tgt.url, *["--force"] * forced)
    assert not os.path.ismount(folder)
