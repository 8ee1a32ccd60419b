"""A mount through FUSE, when its login or its keeper is killed, restarted or stopped."""

import os
import signal
import time

import pytest

from rig import KIB, MIB, faults
from rig.filesystems import check_clean, make_ext4, stored_files
from rig.fuse_mounts import KEEPER, WITHOUT_NBD, HostWriter, folder_fixture, requests_waiting
from rig.machine import INSTALL, Machine, Writer
from rig.pdu import Op
from rig.system import require, run, wait_until
from rig.target import Disk

__all__ = ["folder_fixture"]

USAGE, UNREACHABLE, BUSY, IO, READ_ONLY, WRONG_DISK = 2, 3, 6, 8, 12, 14


@pytest.fixture
def tgt(make_tgt):
    target = make_tgt(luns={1: Disk(96 * MIB)})
    make_ext4(target.disk)
    return target


def verifying_fio(folder):
    """Runs until it is told to stop, and fails on any error or wrong byte."""
    require("fio")
    return ["fio", "--name=job", f"--filename={folder}/fio", "--size=16m", "--ioengine=libaio",
            "--direct=1", "--rw=randwrite", "--bsrange=4k-256k", "--iodepth=32", "--verify=crc32c",
            "--verify_backlog=64", "--verify_fatal=1", "--verify_state_save=0", "--loops=1000000"]


def start_reader(node, device):
    reader = node.spawn("dd", f"if={device}", "of=/dev/null", "count=1", "iflag=direct")
    wait_until(lambda: requests_waiting(device))
    return reader


@pytest.mark.parametrize("kills", [2, pytest.param(300, marks=pytest.mark.soak)])
def test_a_kill_and_a_restart_are_pauses(node, tgt, make_proxy, folder, rng, kills):
    proxy = make_proxy(tgt, record=False)
    device = node.json("mount", proxy.lun_url(), folder)["device"]
    writer = HostWriter(node, folder)
    fio = node.spawn(*verifying_fio(folder))
    wait_until((folder / "fio").exists)
    for kill in range(kills):
        if kill % 2 == 0:  # with a request in flight for certain, and otherwise wherever it falls
            rule = proxy.on(Op.RESPONSE, faults.drop)
            wait_until(lambda: rule.hits)
        else:
            node.run("restart")
            time.sleep(rng.random() / 20)
        node.kill()
        assert node.json("mount", proxy.lun_url(), folder)["device"] == device
        writer.advances()
    assert fio.poll() is None, fio.communicate()
    fio.terminate()
    assert "err= 0" in fio.communicate()[0]
    writer.stop()
    node.run("umount", folder)
    writer.check(tgt.disk)


def test_a_write_that_was_answered_is_not_sent_again(node, tgt, folder):
    device = node.run("attach", tgt.lun_url()).stdout.strip()
    with open(device, "rb"):  # so that no later request takes the write's slot
        run("dd", "if=/dev/urandom", f"of={device}", "bs=4k", "count=1", "oflag=direct")
        node.kill()
        tgt.disk.write(b"n" * 4 * KIB)
        node.login(tgt.url)
        assert run("dd", f"if={device}", "bs=4k", "count=1", "iflag=direct").stdout == "n" * 4 * KIB
    assert node.json("status", tgt.url)["luns"][1]["writes"] == 0
    node.run("logout", tgt.url)


def test_waiting_writes_go_only_to_their_own_disk(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    writer = HostWriter(node, folder)
    node.kill()
    assert "log in again" in node.run("umount", folder, status=UNREACHABLE).stderr
    node.run("attach", tgt.lun_url(), "--read-only", status=READ_ONLY)
    node.kill()

    right = tgt.remove_lun(1)
    wrong = tgt.add_lun(1, Disk(right.size))
    node.run("attach", tgt.lun_url(), status=WRONG_DISK)
    assert any("waits" in alarm for alarm in node.json("status", tgt.url)["alarms"])
    assert wrong.allocated() == 0

    node.kill()
    tgt.remove_lun(1)
    tgt.add_lun(1, right)
    node.run("attach", tgt.lun_url())
    writer.advances()
    writer.stop()
    node.run("umount", folder)
    writer.check(right)


def test_without_a_login_df_answers_and_a_forced_umount_ends_it(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    (folder / "file").write_text("lost")
    node.kill()
    run("df", folder, *node.runtime_dir.glob("*.fuse/disk"), timeout=30)
    assert "no process serves" in node.run("umount", "--force", folder).stderr
    node.run("logout", tgt.url)


@pytest.mark.parametrize("command", ["logout", "detach"])
def test_force_fails_the_io_that_waits_for_a_login(node, tgt, folder, command):
    device = node.run("attach", tgt.lun_url()).stdout.strip()
    node.kill()
    reader = start_reader(node, device)
    node.run(command, tgt.url, "--timeout", 1, status=BUSY)
    node.run(command, "--force", tgt.url)
    assert reader.wait() != 0
    node.run("logout", tgt.url)


def test_a_login_takes_all_devices_over_and_a_detach_needs_none(node, tgt, folder):
    tgt.add_lun(2, Disk())
    devices = node.run("attach", tgt.url).stdout.split()
    node.kill()
    readers = [start_reader(node, device) for device in devices]
    node.login(tgt.url)
    assert [reader.wait() for reader in readers] == [0, 0]
    node.kill()
    node.run("detach", tgt.url)
    node.run("logout", tgt.url)


@pytest.mark.soak
def test_a_forced_detach_gets_past_a_login_that_hangs(node, tgt, folder):
    device = node.run("attach", tgt.lun_url()).stdout.strip()
    node.signal(signal.SIGSTOP, "holdfast")
    reader = start_reader(node, device)
    node.run("detach", "--force", "--timeout", 1, device, status=None)
    assert reader.wait() != 0
    node.run("logout", "--force", tgt.url)


def test_sigterm_to_all_writes_out_first(node, tgt, folder):
    """As when a container is stopped."""
    node.run("mount", tgt.lun_url(), folder)
    (folder / "file").write_text("dirty")
    node.signal(signal.SIGTERM)
    wait_until(lambda: not node.pids())
    check_clean(tgt.disk)
    assert stored_files(tgt.disk) == {"file": b"dirty"}


def test_a_mount_without_its_keeper_lasts_as_long_as_its_login(node, tgt, folder):
    node.run("mount", tgt.lun_url(), folder)
    node.kill(KEEPER)
    assert "keeper" in node.run("restart", status=BUSY).stderr
    assert any("keeper" in alarm for alarm in node.json("status", tgt.url)["alarms"])
    with open(folder / "file", "w") as file:
        os.fsync(file.fileno())
    node.kill()
    assert "is dead" in node.run("mount", tgt.lun_url(), folder, status=IO).stderr
    node.run("umount", folder)
    node.run("mount", tgt.lun_url(), folder)
    assert (folder / "file").exists()
    node.run("umount", folder)


def test_only_attach_starts_a_keeper(node):
    assert "only for" in node.run("--keeper", status=USAGE).stderr


@pytest.mark.soak
def test_a_kill_and_a_restart_are_pauses_on_debians_kernel(make_guest, tgt, make_proxy):
    """It cannot send a FUSE request again."""
    proxy = make_proxy(tgt, record=False)
    machine = Machine(make_guest(setup=INSTALL + WITHOUT_NBD))
    url = machine.url(proxy)
    assert "through FUSE" in machine.holdfast("mount", url, "/mnt").stderr
    writer = Writer(machine)
    for kill in range(4):
        pid = machine.status(url)["pid"]
        if kill % 2 == 0:
            rule = proxy.on(Op.RESPONSE, faults.drop)
            wait_until(lambda: rule.hits)
        else:
            machine.holdfast("restart")
        machine.kill(pid)
        machine.holdfast("mount", url, "/mnt")
        writer.advances()
    writer.stop()
    machine.holdfast("umount", "/mnt")
    assert machine.io_errors() == "" and machine.leftovers() == ""
    writer.check(tgt.disk)

    machine.run(f"holdfast mount {url} /mnt; echo lost >/mnt/file")
    machine.kill(machine.status(url)["pid"])
    machine.run(f"holdfast umount --force /mnt; holdfast logout {url}")
    assert machine.leftovers() == "" and machine.run("losetup --list").stdout == ""
