"""mount and umount where the kernel has no NBD driver: through FUSE and a loop device."""

import os

import pytest

from rig import MIB, control
from rig.filesystems import check_clean, make_ext4, make_partitions, stored_files
from rig.fuse_mounts import KEEPER, folder_fixture, traces
from rig.node import program
from rig.pdu import Op
from rig.system import require, run, wait_until
from rig.target import Disk

__all__ = ["folder_fixture"]

USAGE, UNREACHABLE, NOT_FOUND, BUSY, IO, UNSUPPORTED = 2, 3, 5, 6, 8, 11
SYNCHRONIZE_CACHE = (0x35, 0x91)


@pytest.fixture
def tgt(make_tgt):
    target = make_tgt()
    make_ext4(target.disk)
    return target


def test_fsync_reaches_the_target(node, tgt, make_proxy, folder, rng):
    proxy = make_proxy(tgt)
    assert "through FUSE" in node.run("mount", proxy.lun_url(), folder).stderr
    data = rng.randbytes(MIB)
    with open(folder / "file", "wb", buffering=0) as file:
        file.write(data)
        before = len(proxy.pdus(Op.COMMAND))
        os.fsync(file.fileno())
        commands = [pdu.cdb[0] for pdu in proxy.pdus(Op.COMMAND)[before:]]
    assert len(commands) > 1 and commands[-1] in SYNCHRONIZE_CACHE
    assert stored_files(tgt.disk) == {"file": data}
    node.run("umount", folder)
    check_clean(tgt.disk)


def test_a_mount_outlasts_a_restart_of_the_target(node, tgt, folder, rng):
    node.run("mount", tgt.lun_url(), folder)
    data = rng.randbytes(MIB)
    (folder / "file").write_bytes(data)
    tgt.stop()
    unmounting = node.start("umount", folder)
    assert "waiting for" in unmounting.stderr.readline()
    tgt.start()
    assert unmounting.wait() == 0
    assert stored_files(tgt.disk) == {"file": data}


def test_commands_may_be_repeated_and_status_shows_the_mount(node, tgt, folder):
    first = node.json("mount", tgt.lun_url(), folder, "-t", "ext4", "-o", "noatime", "-o", "nodev")
    assert node.json("mount", tgt.lun_url(), folder) == first
    assert node.run("mount", tgt.lun_url(), folder).stderr == ""
    (options,) = run("findmnt", "-no", "OPTIONS", folder).stdout.split()
    assert {"noatime", "nodev"} <= set(options.split(","))
    lun = node.json("status", tgt.url)["luns"][-1]
    assert (lun["device"], lun["mount_points"]) == (first["device"], [str(folder)])
    assert str(folder) in node.run("status").stdout
    node.run("umount", f"{folder}/")
    node.run("umount", folder)


def test_the_login_leaves_devices_and_mounts_for_the_command_to_read(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    lun = control.exchange(node, control.encode("status"))["result"]["luns"][-1]
    assert not {"device", "mount_points"} & set(lun)
    assert node.json("login", tgt.url)["luns"][-1]["mount_points"] == [str(folder)]
    node.run("umount", folder)
    node.run("logout", tgt.url)


def test_logout_and_umount_refuse_what_is_in_use(node, tgt, folder):
    node.login(tgt.url)
    node.run("mount", tgt.lun_url(), folder)
    assert str(folder) in node.run("logout", tgt.url, status=BUSY).stderr
    with open(folder / "file", "w"):
        assert "busy" in node.run("umount", folder, status=BUSY).stderr
    node.run("umount", folder)
    assert tgt.initiators() == [node.name]
    node.run("logout", tgt.url)


def test_logout_clears_what_a_plain_umount_left(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    run("umount", folder)
    node.run("logout", tgt.url)


def test_a_forced_logout_writes_out_first(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    (folder / "file").write_text("dirty")
    node.run("logout", "--force", tgt.url)
    check_clean(tgt.disk)
    assert stored_files(tgt.disk) == {"file": b"dirty"}


def test_a_forced_logout_writes_out_a_mount_that_another_covers(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    (folder / "file").write_text("dirty")
    run("mount", "-t", "tmpfs", "cover", folder)
    try:
        node.run("logout", "--force", tgt.url)
    finally:
        run("umount", folder)
    node.run("umount", folder)
    assert stored_files(tgt.disk) == {"file": b"dirty"}


def test_force_ends_the_keeper_where_pidfd_open_is_forbidden(node, tgt, folder, scratch):
    require("strace")
    device = node.run("attach", tgt.lun_url()).stdout.strip()
    with open(device, "rb"):  # which keeps the keeper from ending by itself
        # LeakSanitizer cannot work in a traced process.
        node.execute("strace", "-o", scratch / "calls", "-e", "inject=pidfd_open:error=EPERM",
                     program("holdfast"), "detach", "--force", device,
                     env={"LSAN_OPTIONS": "detect_leaks=0"})
        assert "INJECTED" in (scratch / "calls").read_text()
        wait_until(lambda: not node.pids(KEEPER))
    node.run("logout", tgt.url)


def test_a_forced_logout_leaves_an_open_device_to_its_user(node, tgt, folder):
    with open(node.run("attach", tgt.lun_url()).stdout.strip(), "rb"):
        node.run("logout", "--force", tgt.url)
        assert traces(node) == []


def test_a_forced_umount_ends_without_the_target(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    (folder / "file").write_text("lost")
    tgt.stop()
    assert "does not answer" in node.run("umount", "-f", "--timeout", 1, folder).stderr
    assert not os.path.ismount(folder)
    node.run("logout", "--force", tgt.url)


@pytest.mark.parametrize("block_size", [512, 4096])
def test_partitions(node, make_tgt, folder, block_size):
    tgt = make_tgt(luns={1: Disk(20 * MIB, block_size=block_size)})
    make_partitions(tgt.disk, 2)
    other = folder.with_name("other")
    assert "one of 1, 2" in node.run("mount", tgt.lun_url(), folder, status=USAGE).stderr
    node.run("mount", tgt.lun_url(), folder, "--partition", 1)
    node.run("mount", tgt.lun_url(), folder, "--partition", 2, status=BUSY)
    node.run("mount", tgt.lun_url(), other, "--partition", 3, status=NOT_FOUND)
    node.run("mount", tgt.lun_url(), other, "--partition", 2)
    assert (folder / "number").read_text() == "1"
    node.run("umount", folder)
    assert (other / "number").read_text() == "2"
    node.run("umount", other)


def test_two_mounts_of_a_lun_are_one_file_system(node, tgt, folder):
    other = folder.with_name("other")
    commands = [node.start("mount", tgt.lun_url(), place) for place in (folder, other)]
    assert [command.wait() for command in commands] == [0, 0]
    assert folder.stat().st_dev == other.stat().st_dev
    node.run("umount", folder)
    node.run("umount", other)


def test_a_read_only_login_mounts_read_only(node, tgt, folder):
    before = tgt.disk.read()
    assert "read-only" in node.run("mount", tgt.lun_url(), folder, "--read-only").stderr
    assert os.statvfs(folder).f_flag & os.ST_RDONLY
    node.run("umount", folder)
    assert tgt.disk.read() == before


@pytest.mark.parametrize("arguments", [[], ["-t", "ext4"]])
def test_a_blank_disk_gets_a_message(node, make_tgt, folder, arguments):
    tgt = make_tgt()
    result = node.run("mount", tgt.lun_url(), folder, *arguments, status=NOT_FOUND)
    assert "blank" in result.stderr and "mkfs" in result.stderr
    assert tgt.disk.allocated() == 0


def test_attach_gives_a_device_to_format(node, make_tgt, folder):
    tgt = make_tgt()
    (device,) = node.run("attach", tgt.lun_url()).stdout.splitlines()
    with open(device, "rb"):
        assert f"process {os.getpid()}" in node.run("detach", device, status=BUSY).stderr
    run("mkfs.ext4", "-q", device)
    assert node.json("mount", tgt.lun_url(), folder)["device"] == device
    node.run("detach", device, status=BUSY)
    node.run("umount", folder)
    check_clean(tgt.disk)


def test_failures_leave_nothing_behind(node, tgt, folder):
    swap = tgt.add_lun(2, Disk())
    run("mkswap", swap.path)
    for lun, place, arguments, status, words in [
        (1, folder / "missing", [], NOT_FOUND, "No such file"),
        (0, folder, [], UNSUPPORTED, "not a usable disk"),
        (9, folder, [], NOT_FOUND, "no LUN 9"),
        (2, folder, [], USAGE, "holds swap"),
        (1, folder, ["-o", "nonsense"], USAGE, "bad option"),
        (1, folder, ["-t", "nonsense"], UNSUPPORTED, "unknown filesystem type"),
        (1, folder, ["--partition", 1], NOT_FOUND, "no partition 1"),
    ]:
        assert words in node.run("mount", tgt.lun_url(lun), place, *arguments, status=status).stderr
        assert traces(node) == []
    tgt.stop()
    node.run("mount", tgt.lun_url(), folder, status=UNREACHABLE)


def test_what_is_not_holdfasts_is_left_alone(node, folder):
    run("mount", "-t", "tmpfs", "none", folder)
    try:
        assert "not a LUN" in node.run("umount", "--force", folder, status=USAGE).stderr
    finally:
        run("umount", folder)
    assert "not a block device" in node.run("detach", folder, status=USAGE).stderr
