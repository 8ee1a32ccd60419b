"""The disks of the targets that run in the guest."""

import dataclasses
import uuid

from .system import wait_until
from .target import Disk


class GuestDisk(Disk):
    """A Disk whose file is in the guest's memory. A slow one is also the block device `device`,
    inside which a write can be kept."""

    def __init__(self, guest, disk):
        super().__init__(**dataclasses.asdict(disk))
        self._guest = guest
        self.name = uuid.uuid4().hex[:12]
        self.path = self.path or f"/var/tmp/{self.name}.img"
        self.device = self._server = None

    def creation(self):
        """The shell command that makes the file, unless it is there."""
        return f"[ -e {self.path} ] || truncate -s {self.size} {self.path}"

    def resize(self, size):
        self.size = size
        self._guest.run(f"truncate -s {size} {self.path}")

    def read(self, offset=0, length=None):
        count = self.size - offset if length is None else length
        self._guest.run("dd", f"if={self.path}", f"of=/share/{self.name}.copy", "bs=1M",
                        f"skip={offset}B", f"count={count}B")
        copy = self._shared("copy")
        data = copy.read_bytes()
        copy.unlink()
        return data

    def write(self, data, offset=0):
        self._guest.run("dd", f"of={self.path}", "bs=1M", f"seek={offset}B", "conv=notrunc",
                        input=data)

    def allocated(self):
        return int(self._guest.run("stat", "-c", "%b", self.path).stdout) * 512

    def start_device(self):
        if not self.slow or self._server:
            return
        self._guest.load("nbd")
        self._server = self._guest.spawn(
            f"{self.creation()}\n"
            f"exec python3 -IS /source/tests/rig/slow_device.py {self.path} /share/{self.name}")
        wait_until(lambda: self._server.stdout or self._server.poll() is not None, "a slow device")
        self.device = self._server.stdout.strip()
        assert self.device, self._server.stderr

    def stop_device(self):
        if self._server:
            self._server.signal("TERM")
            self._server.wait()
        self._server = None

    def hold_next_write(self):
        """The next write stays inside the storage, unanswered and not stored, until release()."""
        assert self.slow, "only a Disk(slow=True) can hold a write"
        self._shared("hold").touch()

    def is_holding(self):
        return self._shared("held").exists()

    def release(self):
        """Returns once the write that was held, if any, is stored."""
        self._shared("hold").unlink(missing_ok=True)
        if self.is_holding() and self._guest.is_running():
            self._shared("release").touch()
            wait_until(lambda: not self.is_holding(), "the held write to be stored")

    def _shared(self, suffix):
        return self._guest.share / f"{self.name}.{suffix}"
