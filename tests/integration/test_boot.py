"""A guest with systemd as its first process: /etc/fstab, the unit, and the shutdown."""

import shlex
import time

import pytest

from rig import MIB
from rig.filesystems import check_clean, make_ext4, stored_files
from rig.guest import Guest
from rig.machine import INSTALL, Machine, Writer
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk

SECRET = "twelve-letters"
SYNCHRONIZE_CACHE = (0x35, 0x91)

# The network's end is a unit here, so a shutdown in the wrong order loses the dirty data.
NETWORK = """
[Unit]
Before=network.target
Wants=network.target
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=/bin/true
ExecStop=/busybox ip link set eth0 down
"""
GOAL = """
[Unit]
Requires=basic.target
Wants=remote-fs.target link.service dbus.service
After=basic.target remote-fs.target
"""
# These only make an emulated boot slow.
MASKED = ["ldconfig.service", "systemd-hwdb-update.service", "systemd-udev-trigger.service",
          "systemd-journal-catalog-update.service", "systemd-firstboot.service",
          "systemd-sysusers.service", "systemd-tmpfiles-setup.service", "systemd-binfmt.service",
          "systemd-tmpfiles-setup-dev.service", "systemd-random-seed.service", "timers.target",
          "systemd-update-utmp.service", "systemd-journal-flush.service", "modprobe@drm.service",
          "systemd-timesyncd.service", "systemd-pstore.service"]


def boot(scope, target):
    """Returns once /srv is mounted from /etc/fstab."""
    # LeakSanitizer needs ptrace, which the unit's sandbox forbids.
    guest = Guest(scope.folder("guest"), init="/lib/systemd/systemd --unit=goal.target",
                  cmdline="systemd.setenv=ASAN_OPTIONS=detect_leaks=0")
    machine = Machine(guest)
    url = machine.url(target)
    (guest.share / "setup").write_text(INSTALL + f"""
        mkdir -p /srv /etc/holdfast
        systemd-id128 new >/etc/machine-id  # or this first boot would enable every unit there is
        cd /etc/systemd/system
        echo {shlex.quote(NETWORK)} >link.service
        echo {shlex.quote(GOAL)} >goal.target
        for unit in {' '.join(MASKED)}; do ln -s /dev/null $unit; done
        rm -f /usr/lib/systemd/system-generators/systemd-[!f]*
        printf 'url = {url}\\nuser = alice\\nsecret = {SECRET}\\n' >/etc/holdfast/data.conf
        chmod -R go= /etc/holdfast
        echo 'data /srv holdfast _netdev,fstype=ext4,noatime 0 0' >/etc/fstab
    """)
    scope.servers.callback(lambda: print(guest.console()[-8000:]))
    scope.serve(guest)
    machine.run("""until systemctl -q is-active goal.target 2>/dev/null; do sleep 1; done
                   findmnt /srv || { journalctl -n 50; exit 1; }""", timeout=280)
    return machine


def power_off(machine):
    machine.spawn("systemctl poweroff")
    wait_until(lambda: not machine.guest.is_running(), "the guest to power off", timeout=240)


def main_pid(machine):
    return int(machine.run("systemctl show -P MainPID holdfast@data").stdout)


@pytest.fixture
def tgt(make_tgt):
    target = make_tgt(luns={1: Disk(64 * MIB)}, chap=("alice", SECRET))
    make_ext4(target.disk)
    return target


@pytest.mark.timeout(900)
def test_boot_restart_and_shutdown_with_dirty_data(scope, tgt, make_tgt, make_proxy):
    proxy = make_proxy(tgt)
    machine = boot(scope, proxy)
    assert "noatime" in machine.run("findmnt -no OPTIONS /srv").stdout
    assert machine.status("data")["luns"][1]["mount_points"] == ["/srv"]

    writer = Writer(machine, "/srv")
    for command in ["systemctl kill -s KILL holdfast@data", "systemctl restart holdfast@data"]:
        before = main_pid(machine)
        machine.run(command)
        wait_until(lambda: main_pid(machine) not in (0, before), "the next process")
        writer.advances()
    writer.stop()
    assert "warning" not in machine.run("journalctl -u holdfast@data").stdout

    # A mount by hand has no unit, and needs its place in the order too.
    by_hand = make_tgt()
    make_ext4(by_hand.disk)
    assert "warning" not in machine.holdfast("mount", machine.url(by_hand), "/mnt").stderr
    machine.run("""sysctl vm.dirty_writeback_centisecs=0
                   mount -o remount,commit=600 /srv
                   echo dirty | tee /srv/last >/mnt/last""")
    assert "last" not in stored_files(tgt.disk)
    power_off(machine)

    writer.check(tgt.disk)
    check_clean(by_hand.disk)
    assert stored_files(tgt.disk)["last"] == stored_files(by_hand.disk)["last"] == b"dirty\n"
    assert proxy.pdus(Op.COMMAND)[-1].cdb[0] in SYNCHRONIZE_CACHE
    assert len(proxy.pdus(Op.LOGOUT)) == 1


@pytest.mark.soak
def test_shutdown_is_bounded_when_the_target_is_gone(scope, tgt):
    machine = boot(scope, tgt)
    machine.run("echo lost >/srv/last")
    tgt.stop()
    began = time.monotonic()
    power_off(machine)
    print(f"the shutdown took {time.monotonic() - began:.0f} s")
    assert "Unmounted" in next(line for line in reversed(machine.guest.console().splitlines())
                               if "srv.mount" in line), "systemd had to give up on the mount"
