"""A private istgt on loopback, with one disk at LUN 0."""

from .system import Port, kill, require, start, wait_until
from .target import Disk, Target, unique_name

CONFIGURATION = """
[Global]
  NodeBase "iqn.2026-01.test.holdfast"
  PidFile {folder}/pid
  AuthFile {folder}/auth.conf
  MediaDirectory {folder}
  DiscoveryAuthMethod None
{keys}
[UnitControl]
  AuthMethod CHAP Mutual
  AuthGroup AuthGroup9
  Portal UC1 {control}
  Netmask 127.0.0.1
[PortalGroup1]
  Portal DA1 {portal}
[InitiatorGroup1]
  InitiatorName "ALL"
  Netmask 127.0.0.0/8
[LogicalUnit1]
  TargetName "{name}"
  Mapping PortalGroup1 InitiatorGroup1
  AuthMethod {method}
  AuthGroup AuthGroup1
  UseDigest Auto
  UnitType Disk
  BlockLength {disk.block_size}
  QueueDepth 32
  LUN0 Storage {disk.path} Auto
"""


class Istgt(Target):
    def __init__(self, folder, disk=None, keys=None, chap=None, mutual=None):
        require("istgt")
        self.folder = folder
        self.name = unique_name("istgt")
        self.luns = {0: disk or Disk()}
        self.disk.create(folder / "disk.img")
        self._port, self._control = Port(), Port()
        self.portal, self.port = str(self._port), self._port.number
        self.log = folder / "istgt.log"
        self.process = None

        secrets = " ".join(f'"{word}"' for word in (chap or ()) + (mutual or ()))
        (folder / "auth.conf").write_text(f"[AuthGroup1]\n  Auth {secrets}\n" if chap else "")
        keys = {"DefaultTime2Wait": 0, **(keys or {})}
        (folder / "istgt.conf").write_text(CONFIGURATION.format(
            folder=folder, control=self._control, portal=self.portal, name=self.name,
            disk=self.disk, method="CHAP Mutual" if mutual else "CHAP" if chap else "None",
            keys="\n".join(f"  {key} {value}" for key, value in keys.items()),
        ))

    def lun_url(self, number=0):
        return super().lun_url(number)

    def start(self):
        self.process = start("istgt", "-D", "-c", self.folder / "istgt.conf", log=self.log)
        wait_until(self._listens, "istgt to start")
        return self

    def stop(self):
        kill(self.process)
        self.process = None

    def close(self):
        self.stop()
        self._port.close()
        self._control.close()

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        return self._port.accepts()
