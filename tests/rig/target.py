"""What the real targets have in common."""

import os
import uuid
from dataclasses import dataclass, field
from pathlib import Path

from . import MIB


def unique_name(kind):
    return f"iqn.2026-01.test.holdfast:{kind}-{uuid.uuid4().hex[:8]}"


@dataclass
class Disk:
    """A LUN to make and, once a target has it, the sparse file behind it."""

    size: int = 16 * MIB
    block_size: int = 512
    thin: bool = False
    read_only: bool = False
    slow: bool = False  # on LIO and SCST: see GuestDisk.hold_next_write()
    kind: str = "disk"  # on tgt also "tape" or "cd"
    serial: str = field(default_factory=lambda: uuid.uuid4().hex)  # decides the WWID
    params: dict = field(default_factory=dict)  # tgt's or SCST's parameters, or LIO's attributes
    path: Path = None

    def create(self, path):
        if self.path is None:
            self.path = path
            path.touch()
            self.resize(self.size)

    def resize(self, size):
        self.size = size
        os.truncate(self.path, size)

    def read(self, offset=0, length=None):
        with open(self.path, "rb") as file:
            file.seek(offset)
            return file.read(length)

    def write(self, data, offset=0):
        with open(self.path, "r+b") as file:
            file.seek(offset)
            file.write(data)

    def allocated(self):
        return self.path.stat().st_blocks * 512


class Addressed:
    """The URLs of anything that has a `portal` and a target `name`."""

    @property
    def url(self):
        return f"iscsi://{self.portal}/{self.name}"

    def lun_url(self, number=1):
        return f"{self.url}/{number}"


class Target(Addressed):
    """A real target, with its Disks by number in `luns`."""

    @property
    def disk(self):
        """The lowest LUN's."""
        return self.luns[min(self.luns)]

    def restart(self):
        self.stop()
        self.start()
