"""A private tgtd on loopback."""

import os

from .system import Port, kill, require, run, start, wait_until
from .target import Disk, Target, unique_name

DIGESTS = {"HeaderDigest": "CRC32C,None", "DataDigest": "CRC32C,None"}
LARGE_TRANSFERS = {
    "MaxRecvDataSegmentLength": 262144,
    "MaxXmitDataSegmentLength": 262144,
    "FirstBurstLength": 262144,
    "MaxBurstLength": 1048576,
    "InitialR2T": "No",
}


class Tgt(Target):
    """One target. `luns` maps numbers to Disks; `chap` and `mutual` are (user, secret).

    The keys are tgt's own defaults, except that digests are allowed and DefaultTime2Wait is 0.
    """

    def __init__(self, folder, luns=None, keys=None, chap=None, mutual=None, discovery_chap=None,
                 host="127.0.0.1", portals=1, name=None, threads=4, env=None):
        require("tgtd", "tgtadm")
        self.folder = folder
        self.name = name or unique_name("tgt")
        self.luns = {1: Disk()} if luns is None else dict(luns)
        self.keys = {**DIGESTS, "DefaultTime2Wait": 0, **(keys or {})}
        self.chap, self.mutual, self.discovery_chap = chap, mutual, discovery_chap
        self.ports = [Port(host) for _ in range(portals)]
        self.portals = [str(port) for port in self.ports]
        self.portal, self.port = self.portals[0], self.ports[0].number
        self.threads = threads  # for each LUN; tgt's own default is 16
        self.log = folder / "tgtd.log"
        self.process = None
        self._environment = {**os.environ, **(env or {}), "TGT_IPC_SOCKET": str(folder / "control")}

    def admin(self, *arguments, status=0):
        command = ["tgtadm", "--lld", "iscsi", *arguments]
        return run(*command, env=self._environment, status=status)

    def start(self):
        """Opens the portals last, so that no initiator meets a half-made target."""
        first = Port()
        self.process = start("tgtd", "-f", "-t", self.threads, "--iscsi", f"portal={first}",
                             log=self.log, env=self._environment)
        wait_until(self._answers, "tgtd to start")
        self.admin("-o", "delete", "-m", "portal", "--param", f"portal={first}")
        first.close()
        self.admin("-o", "new", "-m", "target", "-t", 1, "-T", self.name)
        for key, value in list(self.keys.items()):
            self.set(key, value)
        for number, disk in list(self.luns.items()):
            self.add_lun(number, disk)
        self._add_account(self.chap, "-t", 1)
        self._add_account(self.mutual, "-t", 1, "--outgoing")
        self._add_account(self.discovery_chap)
        self.admin("-o", "bind", "-m", "target", "-t", 1, "-I", "ALL")
        for portal in self.portals:
            self.admin("-o", "new", "-m", "portal", "--param", f"portal={portal}")
        return self

    def stop(self):
        """As a crash does: sessions and reservations are lost, and the disks stay."""
        kill(self.process)
        self.process = None

    def close(self):
        self.stop()
        for port in self.ports:
            port.close()

    def set(self, key, value):
        self.keys[key] = value
        self.admin("-o", "update", "-m", "target", "-t", 1, "-n", key, "-v", value)

    def redirect(self, to, permanent=False):
        """Sends logins on to `to`, another Tgt of the same name, until the next restart. Give that
        one host="127.0.0.2": tgt never redirects to the address that the initiator comes from."""
        for key, value in (("Address", to.ports[0].host), ("Port", to.port),
                           ("Reason", "Permanent" if permanent else "Temporary")):
            self.admin("-o", "update", "-m", "target", "-t", 1, "-n", f"Redirect{key}", "-v", value)

    def add_lun(self, number, disk):
        self.luns[number] = disk
        path = self.folder / f"{disk.serial}.img"
        if disk.kind == "tape" and disk.path is None:
            disk.path = path
            run("tgtimg", "--op", "new", "--device-type", "tape", "--barcode", "TEST", "--size",
                disk.size >> 20, "--type", "data", "--file", path, "--thin-provisioning")
        disk.create(path)
        shape = ["--blocksize", disk.block_size] if disk.kind == "disk" else []
        self.admin("-o", "new", "-m", "logicalunit", "-t", 1, "-l", number, "-b", disk.path,
                   "--device-type", disk.kind, *shape)
        # tgt makes its NAA designator from the last hex digits of scsi_id.
        self.update_lun(number, scsi_id=disk.serial[-24:], scsi_sn=disk.serial,
                        thin_provisioning=int(disk.thin), readonly=int(disk.read_only),
                        **disk.params)
        return disk

    def update_lun(self, number, **params):
        text = ",".join(f"{name}={value}" for name, value in params.items())
        self.admin("-o", "update", "-m", "logicalunit", "-t", 1, "-l", number, "--params", text)

    def remove_lun(self, number):
        self.admin("-o", "delete", "-m", "logicalunit", "-t", 1, "-l", number)
        return self.luns.pop(number)

    def initiators(self):
        """The initiator name of each session that is logged in."""
        lines = self.admin("-o", "show", "-m", "target").stdout.splitlines()
        return [line.split()[1] for line in lines if line.strip().startswith("Initiator:")]

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        return self.admin("-o", "show", "-m", "sys", status=None).returncode == 0

    def _add_account(self, account, *binding):
        if account:
            user, secret = account
            # Fails, harmlessly, when discovery and the target share the account.
            self.admin("-o", "new", "-m", "account", "--user", user, "--password", secret,
                       status=None)
            self.admin("-o", "bind", "-m", "account", "--user", user, *binding)
