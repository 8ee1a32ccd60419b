"""Making and checking file systems in a target's backing file, behind the initiator's back."""

import struct
import tempfile
from pathlib import Path

from . import MIB
from .system import require, run

LINUX_PARTITION = 0x83


def make_ext4(disk, offset=0, size=None, files=None):
    """`files` maps names to their text."""
    require("mkfs.ext4", "e2fsck", "debugfs")
    with tempfile.TemporaryDirectory() as root:
        for name, text in (files or {}).items():
            Path(root, name).write_text(text)
        run("mkfs.ext4", "-qF", "-b", 4096, "-d", root, "-E",
            f"offset={offset},nodiscard,lazy_itable_init=0", disk.path, (size or disk.size) // 4096)


def make_partitions(disk, count, size=8 * MIB):
    """An MBR in the disk's own block size. Each partition's file "number" says which it is."""
    table = b""
    for index in range(count):
        offset = MIB + index * size
        make_ext4(disk, offset, size, {"number": str(index + 1)})
        table += struct.pack("<4xB3xII", LINUX_PARTITION, offset // disk.block_size,
                             size // disk.block_size)
    disk.write(table.ljust(64, b"\0") + b"\x55\xaa", 446)


def check_clean(disk):
    """The file system was unmounted, and has no fault."""
    __tracebackhide__ = True
    header = run("dumpe2fs", "-h", disk.path).stdout
    assert "needs_recovery" not in header and "with errors" not in header, header
    run("e2fsck", "-fn", disk.path, timeout=600)


def stored_files(disk):
    """{name: bytes} of the top folder, as a crash at this moment would leave it."""
    with tempfile.TemporaryDirectory() as folder:
        image, files = Path(folder, "image"), Path(folder, "files")
        files.mkdir()
        run("cp", "--sparse=always", disk.path, image)
        run("e2fsck", "-y", "-E", "journal_only", image, status=None)
        run("debugfs", "-R", f"rdump / {files}", image)
        return {file.name: file.read_bytes() for file in files.iterdir() if file.is_file()}
