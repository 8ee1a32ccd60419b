"""Mounting on the host, where the way is nbdfuse and a loop device."""

from pathlib import Path

import pytest

from .system import require, run, unavailable


def traces(node):
    """Mounts, loop devices, processes, sockets and folders."""
    root = str(node.folder.parent)
    loops = run("losetup", "--list", "--noheadings", "--output", "NAME,BACK-FILE").stdout
    lines = (Path("/proc/mounts").read_text() + loops).splitlines()
    files = [file for file in node.runtime_dir.glob("*") if file.suffixes != [".log"]]
    return [line for line in lines if root in line] + node.pids() + files


@pytest.fixture(name="folder")
def folder_fixture(node, scratch):
    require("nbdfuse", "losetup", root=True)
    if not Path("/dev/fuse").exists() or not Path("/dev/loop-control").exists():
        unavailable("needs FUSE and loop devices")
    if run("sh", "-c", "modprobe -n nbd || test -e /sys/module/nbd", status=None).returncode == 0:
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
