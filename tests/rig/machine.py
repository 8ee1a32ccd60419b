"""A guest as a host that attaches LUNs: the real NBD driver, udev, and the installed files."""

import json

import pytest

from .filesystems import check_clean, stored_files
from .system import wait_until
from .verifying_writer import KEPT, content

INSTALL = """
from=/source/scripts/system
mkdir -p /etc/udev/rules.d /etc/systemd/system
cp $from/60-holdfast.rules /etc/udev/rules.d/
for unit in holdfast@ holdfast-attach@ holdfast-shutdown; do
    sed 's|@CMAKE_INSTALL_FULL_BINDIR@|/build|' $from/$unit.service.in \\
        >/etc/systemd/system/$unit.service
done
cp $from/mount.holdfast $from/umount.holdfast /usr/sbin/
ln -sf /build/holdfast /usr/bin/holdfast
"""

LEFTOVERS = """
grep -l . /sys/block/nbd*/pid /sys/block/nbd*/backend || :
ls -d /sys/class/block/nbd*p* /dev/disk/by-id/holdfast-* /dev/disk/by-path/ip-* || :
grep -lx holdfast /proc/[0-9]*/comm | while read -r file; do
    grep -H '^State:.[^Z]' "${file%comm}status" || :
done
find /run/holdfast -mindepth 1 ! -name '*.log' || :
grep /dev/nbd /proc/mounts || :
"""


class Machine:
    def __init__(self, guest):
        self.guest = guest
        self.run, self.spawn, self.read = guest.run, guest.spawn, guest.read
        self._udevd = None

    def holdfast(self, *arguments, **options):
        __tracebackhide__ = True
        return self.run("holdfast", *arguments, **options)

    def url(self, target, lun=1):
        """Of a target or a proxy on the host. Keep the result: each call opens a new way there."""
        return f"iscsi://{self.guest.reach(target.portal)}/{target.name}/{lun}"

    def attach(self, *arguments):
        __tracebackhide__ = True
        (device,) = self.holdfast("attach", *arguments).stdout.splitlines()
        return device

    def status(self, url):
        return json.loads(self.holdfast("status", url, "--json").stdout)

    def attributes(self, device, *names):
        folder = f"/sys/class/block/{device.removeprefix('/dev/')}"
        return self.run(f"cd {folder}; cat {' '.join(names)}").stdout.splitlines()

    def size(self, device):
        return int(self.attributes(device, "size")[0]) * 512

    def kill(self, pid):
        self.run(f"""kill -KILL {pid}
                     while grep -qs '^State:.[^Z]' /proc/{pid}/status; do sleep 0.05; done""")

    def start_udev(self):
        self._udevd = self.spawn("exec /lib/systemd/systemd-udevd")
        self.run("until udevadm control --ping; do sleep 0.1; done")

    def stop_udev(self):
        if self._udevd:
            self.run("udevadm settle; udevadm control --exit")
            self._udevd.wait(status=None)
            self.run("rm -rf /run/udev /dev/disk")
        self._udevd = None

    def leftovers(self):
        """Devices, links, processes, sockets and mounts: one a line."""
        return self.run(("udevadm settle" if self._udevd else "") + LEFTOVERS).stdout

    def io_errors(self):
        return self.run("dmesg | grep -E 'I/O error|EXT4-fs error|Aborting journal' || :").stdout


class Writer:
    """The verifying writer, at work in the guest."""

    def __init__(self, machine, folder="/mnt", pause=0):
        self.job = machine.spawn(
            f"exec python3 -IS /source/tests/rig/verifying_writer.py {folder} {pause}")
        self.advances()

    @property
    def count(self):
        assert not self.job.poll(), self.job.stderr
        return self.job.stdout.count("\n")

    def advances(self, files=3):
        goal = self.count + files
        wait_until(lambda: self.count >= goal, "the writer to go on", timeout=120)

    def stop(self):
        self.job.signal("TERM")
        self.job.wait()

    def check(self, disk):
        """After the unmount."""
        check_clean(disk)
        files = stored_files(disk)
        for number in range(max(0, self.count - KEPT), self.count):
            assert files[str(number)] == content(number), f"file {number} is wrong"


@pytest.fixture(name="machine")
def machine_fixture(guest):
    """The shared guest, with no udev until start_udev(). A test must leave nothing behind in it."""
    guest.spoiled = True
    machine = Machine(guest)
    guest.run(INSTALL + "rm -rf /etc/holdfast; dmesg -C")
    yield machine
    print(guest.run("cat /run/holdfast/*.log; rm /run/holdfast/*.log", status=None).stdout[-6000:])
    assert machine.leftovers() == ""
    machine.stop_udev()
    guest.spoiled = False
