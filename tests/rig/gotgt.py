"""gotgt's own daemon. It listens on every address that it finds, so it runs in the guest."""

import json
import shutil

from .built import built_files
from .guest import ADDRESSES
from .guest_disk import GuestDisk
from .system import wait_until
from .target import Disk, Target, unique_name


class Gotgt(Target):
    """One target with up to two portals in all: `groups` portal groups of `portals` each. gotgt has
    no CHAP, and no setting for any key."""

    def __init__(self, guest, luns=None, groups=1, portals=1, name=None):
        (program,) = built_files("gotgt", "gotgt")
        if not (guest.share / "gotgt").exists():
            shutil.copy(program, guest.share)
            guest.run("cp /share/gotgt /usr/sbin")
        self.guest = guest
        self.name = name or unique_name("gotgt")
        luns = {1: Disk()} if luns is None else luns
        self.luns = {number: GuestDisk(guest, disk) for number, disk in luns.items()}
        self._port = guest.take_port()
        self.portals = [f"{ADDRESSES[index]}:{self._port.number}" for index in range(groups * portals)]
        self.portal = self.portals[0]
        self.groups = {tag + 1: self.portals[tag * portals:][:portals] for tag in range(groups)}
        self._folder = f"/var/tmp/gotgt{self._port.number}"
        self._daemon = None

    def start(self):
        self.guest.write(f"{self._folder}/config.json", json.dumps(self._configuration()))
        self._daemon = self.guest.spawn(
            "".join(f"{disk.creation()}\n" for disk in self.luns.values())
            + f"exec gotgt daemon --port {self._port.number} --host tcp://127.0.0.1:0",
            env={"GOSTOR_CONFIG": self._folder})
        wait_until(self._listens, "gotgt to start")
        return self

    def stop(self):
        """As a crash does: sessions and reservations are lost, and the disks stay."""
        if self._daemon and self.guest.is_running():
            self._daemon.signal()
            self._daemon.wait(status=None)
        self._daemon = None

    def close(self):
        last_words = self._daemon and self._daemon.poll() is not None and self._daemon.stderr
        self.stop()
        self.guest.ports.append(self._port)
        if self.guest.is_fit():
            self.guest.run("rm", "-rf", self._folder, *(disk.path for disk in self.luns.values()))
        assert not last_words, f"gotgt ended:\n{last_words[-3000:]}"

    def _listens(self):
        assert self._daemon.poll() is None, self._daemon.stdout + self._daemon.stderr
        return "listening on" in self._daemon.stderr

    def _configuration(self):
        devices = {number: int(disk.serial[-7:], 16) for number, disk in self.luns.items()}
        return {
            "storages": [{"deviceID": devices[number], "path": f"file:{disk.path}", "online": True,
                          "thinProvisioning": disk.thin, "blockShift": disk.block_size.bit_length() - 1}
                         for number, disk in self.luns.items()],
            "iscsiportals": [{"id": index, "portal": portal}
                             for index, portal in enumerate(self.portals)],
            "iscsitargets": {self.name: {
                "tpgts": {tag: list(map(self.portals.index, portals))
                          for tag, portals in self.groups.items()},
                "luns": devices}},
        }
