"""A guest with systemd as its first process: /etc/fstab, the unit, and the shutdown."""

import time

import pytest

from rig import MIB, storage_tools, volumes
from rig.filesystems import check_clean, make_ext4, stored_files
from rig.fuse_mounts import WITHOUT_NBD
from rig.machine import INSTALL, Writer
from rig.pdu import Op
from rig.system import run, wait_until
from rig.systemd_host import SystemdHost
from rig.target import Disk

pytestmark = pytest.mark.guest

SECRET = "twelve-letters"
SYNCHRONIZE_CACHE = (0x35, 0x91)


def make_host(scope, kernel, target, fstab, lun=""):
    host = SystemdHost(scope, kernel, [target], ["dm_mod"])
    host.write("etc/holdfast/data.conf", f"url = iscsi://{host.portals[0]}/{target.name}{lun}\n"
               f"user = alice\nsecret = {SECRET}\n", 0o600)
    (host.root / "etc/holdfast").chmod(0o700)
    host.write("etc/fstab", fstab + "\n")
    (host.root / "srv").mkdir()
    return host


def with_holdfast_line(scope, kernel, target):
    return make_host(scope, kernel, target, "data /srv holdfast _netdev,fstype=ext4,noatime 0 0", "/1")


def with_attach_unit(scope, kernel, target, options="_netdev"):
    uuid = run("blkid", "-p", "-o", "value", "-s", "UUID", target.disk.path).stdout.strip()
    host = make_host(scope, kernel, target, f"UUID={uuid} /srv ext4 {options} 0 2")
    host.enable("holdfast-attach@data.service")
    return host


def boot(host, setup=""):
    """Returns once /srv is mounted from /etc/fstab."""
    machine = host.power_on(INSTALL + setup)
    host.wait_until_booted()
    machine.run("findmnt /srv || { journalctl -n 50; exit 1; }")
    return machine


def main_pid(machine):
    return int(machine.run("systemctl show -P MainPID holdfast@data").stdout)


@pytest.fixture
def tgt(make_tgt):
    target = make_tgt(luns={1: Disk(64 * MIB)}, chap=("alice", SECRET))
    make_ext4(target.disk)
    return target


@pytest.mark.timeout(900)
def test_boot_restart_and_shutdown_with_dirty_data(scope, kernel, tgt, make_tgt, make_proxy):
    proxy = make_proxy(tgt)
    host = with_holdfast_line(scope, kernel, proxy)
    machine = boot(host)
    assert "noatime" in machine.run("findmnt -no OPTIONS /srv").stdout
    assert machine.status("data")["luns"][1]["mount_points"] == ["/srv"]

    writer = Writer(machine, "/srv")
    for command in ["systemctl kill -s KILL holdfast@data", "systemctl restart holdfast@data"]:
        before = main_pid(machine)
        machine.run(f"dmesg -C; {command}")
        wait_until(lambda: main_pid(machine) not in (0, before), "the next process")
        writer.advances()
    machine.run("systemctl reload holdfast@data")
    writer.advances()
    writer.stop()
    # A planned restart keeps the kernel's socket, and leaves no copy of it with systemd.
    assert "nbd" not in machine.run("dmesg | sed '/Possible stuck request/d'").stdout
    assert machine.run("systemctl show -P NFileDescriptorStore holdfast@data").stdout == "0\n"
    assert "warning" not in machine.run("journalctl -u holdfast@data").stdout

    # A mount by hand has no unit, and needs its place in the order too.
    by_hand = make_tgt()
    make_ext4(by_hand.disk)
    assert "warning" not in machine.holdfast("mount", machine.url(by_hand), "/mnt").stderr
    machine.run("""sysctl vm.dirty_writeback_centisecs=0
                   mount -o remount,commit=600 /srv
                   echo dirty | tee /srv/last >/mnt/last""")
    assert "last" not in stored_files(tgt.disk)
    logouts = len(proxy.pdus(Op.LOGOUT))
    assert host.shut_down() == []

    writer.check(tgt.disk)
    check_clean(by_hand.disk)
    assert stored_files(tgt.disk)["last"] == stored_files(by_hand.disk)["last"] == b"dirty\n"
    assert proxy.pdus(Op.COMMAND)[-1].cdb[0] in SYNCHRONIZE_CACHE
    assert len(proxy.pdus(Op.LOGOUT)) == logouts + 1


@pytest.mark.soak
@pytest.mark.parametrize("route", [with_holdfast_line, with_attach_unit])
def test_shutdown_is_bounded_when_the_target_is_gone(scope, kernel, tgt, route):
    host = route(scope, kernel, tgt)
    machine = boot(host)
    machine.run("echo lost >/srv/last")
    tgt.stop()
    began = time.monotonic()
    host.shut_down()
    print(f"the shutdown took {time.monotonic() - began:.0f} s")
    assert "Unmounted" in next(line for line in reversed(machine.guest.console().splitlines())
                               if "srv.mount" in line), "systemd had to give up on the mount"


@pytest.mark.soak
def test_the_unit_serves_a_mount_through_fuse(scope, kernel, tgt):
    host = with_holdfast_line(scope, kernel, tgt)
    machine = boot(host, WITHOUT_NBD)
    assert machine.status("data")["luns"][1]["device"] == "/dev/loop0"
    writer = Writer(machine, "/srv")
    # The unit's sandbox is made anew while more waits than the keeper can hold.
    machine.run(f"kill -STOP {main_pid(machine)}")
    readers = machine.spawn("for i in $(seq 12); do dd if=/dev/loop0 of=/dev/null iflag=direct "
                            "bs=1M count=1 skip=$((2 * i)) & done; wait")
    machine.run("until [ $(awk '{print $1}' /sys/block/loop0/inflight) -ge 12 ]; do sleep 1; done")
    for command in ["systemctl kill -s KILL holdfast@data", "systemctl restart holdfast@data"]:
        before = main_pid(machine)
        machine.run(command)
        wait_until(lambda: main_pid(machine) not in (0, before), "the next process")
        writer.advances()
    assert readers.wait().stderr.count("1+0 records in") == 12
    machine.run("systemctl reload holdfast@data")
    writer.advances()
    writer.stop()
    machine.run("echo dirty >/srv/last")
    assert host.shut_down() == []
    writer.check(tgt.disk)
    assert stored_files(tgt.disk)["last"] == b"dirty\n"


@pytest.mark.soak
def test_a_target_that_comes_after_the_boot_and_the_units_stop(scope, kernel, tgt):
    tgt.add_lun(2, Disk(21 * MIB))
    host = with_attach_unit(scope, kernel, tgt, "_netdev,x-systemd.device-timeout=60")
    storage_tools.stage(host.root)
    host.enable("blk-availability.service")  # as LVM's package does
    tgt.stop()
    machine = host.power_on(INSTALL)
    host.wait_until_booted()
    assert "Dependency failed" in machine.guest.console()
    tgt.start()
    machine.run("until findmnt /srv; do sleep 1; done")

    machine.run("""vgcreate group /dev/disk/by-path/*-lun-2; lvcreate -n volume -l 100%FREE group
                   mkfs.ext4 -q /dev/group/volume; mount /dev/group/volume /mnt
                   echo stopped | tee /srv/file >/mnt/file
                   systemctl stop holdfast-attach@data""", timeout=300)
    wait_until(lambda: tgt.initiators() == [], "the logout")
    for disk in (tgt.disk, volumes.first_logical_volume(tgt.luns[2])):
        check_clean(disk)
        assert stored_files(disk) == {"file": b"stopped\n"}

    # A process that no unit stops keeps the volume busy all through the shutdown.
    machine.run("""systemctl start holdfast-attach@data; udevadm wait -t 100 /dev/group/volume
                   mount /dev/group/volume /mnt; echo shut down >/mnt/file""", timeout=300)
    stray = machine.spawn("cd /mnt; echo there; exec sleep infinity")
    wait_until(lambda: stray.stdout, "the process to enter the volume")
    host.shut_down()
    volume = volumes.first_logical_volume(tgt.luns[2])
    check_clean(volume)
    assert stored_files(volume) == {"file": b"shut down\n"}
