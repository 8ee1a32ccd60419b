"""Mounting on the host, where the way is FUSE and a loop device."""

import sys
from pathlib import Path

import pytest

from . import verifying_writer
from .machine import Writer
from .system import require, run, unavailable

KEEPER = "hf-keeper"
# For a guest's setup.
WITHOUT_NBD = """
mkdir -p /etc/modprobe.d
echo 'install nbd /bin/false' >/etc/modprobe.d/no-nbd.conf
modprobe -a fuse loop
"""


def traces(node):
    """Mounts, loop devices, processes, sockets and folders."""
    root = str(node.folder.parent)
    loops = run("losetup", "--list", "--noheadings", "--output", "NAME,BACK-FILE").stdout
    lines = (Path("/proc/mounts").read_text() + loops).splitlines()
    files = [file for file in node.runtime_dir.glob("*") if file.suffixes != [".log"]]
    return [line for line in lines if root in line] + node.pids() + files


def require_fuse():
    require("losetup", root=True)
    if not Path("/dev/fuse").exists() or not Path("/dev/loop-control").exists():
        unavailable("needs FUSE and loop devices")


def has_nbd_driver():
    return run("sh", "-c", "modprobe -n nbd || test -e /sys/module/nbd", status=None).returncode == 0


@pytest.fixture(name="folder")
def folder_fixture(node, scratch):
    require_fuse()
    if has_nbd_driver():
        pytest.skip("this kernel has an NBD driver, so mount would not use FUSE")
    folders = [scratch / "mount point", scratch / "other"]
    for folder in folders:
        folder.mkdir()
    yield folders[0]
    left = traces(node)
    for folder in folders:
        node.run("umount", "--force", "--timeout", 2, folder, status=None)
    for line in traces(node):
        if str(line).startswith("/dev/loop"):
            node.run("detach", "--force", line.split()[0], status=None)
    assert left == []


class HostWriter(Writer):
    """The verifying writer, at work on the host."""

    def __init__(self, node, folder):
        self._counts = node.folder / "written"
        with open(self._counts, "w") as counts:
            self.process = node.spawn(sys.executable, "-IS", verifying_writer.__file__, folder, 0,
                                      stdout=counts)
        self.advances()

    @property
    def count(self):
        assert not self.process.poll(), self.process.stderr.read()
        return self._counts.read_text().count("\n")

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0, self.process.stderr.read()


def requests_waiting(device):
    return sum(map(int, Path("/sys/block", Path(device).name, "inflight").read_text().split()))
