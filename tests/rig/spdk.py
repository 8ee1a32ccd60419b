"""A private iSCSI target of SPDK on loopback. It needs no devices and no huge pages."""

import contextlib
import json
import os
import socket

from . import MIB
from .built import built_files
from .system import Port, kill, start, wait_until
from .target import Disk, Target, unique_name

AUTH_GROUP = INITIATOR_GROUP = 1


class Spdk(Target):
    """One target with `groups` portal groups, tagged from 1, of `portals` portals each.

    `options` go to iscsi_set_options, as error_recovery_level and allow_duplicated_isid do; without
    them it has SPDK's defaults. SPDK insists on a LUN 0, so there is a small one besides
    `luns` if that has none.
    """

    def __init__(self, folder, luns=None, options=None, chap=None, mutual=None, groups=1,
                 portals=1, name=None):
        self._program, self._libraries = built_files("spdk", "build/bin/iscsi_tgt", "build/lib")
        self.folder = folder
        self.name = name or unique_name("spdk")
        self.luns = {1: Disk()} if luns is None else dict(luns)
        self.options = {"max_sessions": 16, **(options or {})}  # bounds its memory
        self.chap, self.mutual = chap, mutual
        self._ports = [Port() for _ in range(groups * portals)]
        self.portals = [str(port) for port in self._ports]
        self.portal = self.portals[0]
        self.groups = {tag + 1: self.portals[tag * portals:][:portals] for tag in range(groups)}
        self.log = folder / "spdk.log"
        self.process = None
        self._lun_0 = Disk(MIB)
        self._socket = folder / "rpc"

    def rpc(self, method, **params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, **({"params": params} if params else {})}
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(120)
            connection.connect(str(self._socket))
            connection.sendall(json.dumps(request).encode())
            line = connection.makefile().readline()
        answer = json.loads(line or "{}")
        assert "result" in answer, f"{method}: {line}\n{self.log.read_text()[-2000:]}"
        return answer["result"]

    def start(self):
        """Opens the portals last, so that no initiator meets a half-made target."""
        self._launch()
        self.rpc("iscsi_set_options", **self.options)
        self.rpc("framework_start_init")
        for tag, portals in self.groups.items():
            self.rpc("iscsi_create_portal_group", tag=tag, wait=True,
                     portals=[dict(zip(("host", "port"), portal.split(":"))) for portal in portals])
        self.rpc("iscsi_create_initiator_group", tag=INITIATOR_GROUP, initiators=["ANY"],
                 netmasks=["127.0.0.0/8"])
        self.rpc("iscsi_create_target_node", name=self.name, alias_name="test", queue_depth=64,
                 pg_ig_maps=[{"pg_tag": tag, "ig_tag": INITIATOR_GROUP} for tag in self.groups],
                 luns=[{"bdev_name": self._make_bdev(disk), "lun_id": number}
                       for number, disk in {0: self._lun_0, **self.luns}.items()],
                 **self._authentication())
        for tag in self.groups:
            self.rpc("iscsi_start_portal_group", tag=tag)
        return self

    def stop(self):
        """As a crash does: sessions and reservations are lost, and the disks stay."""
        kill(self.process)
        self.process = None

    def close(self):
        status = self.process and self.process.poll()
        self.stop()
        for port in self._ports:
            port.close()
        assert status is None, f"SPDK ended with {status}:\n{self.log.read_text()[-2000:]}"

    def add_lun(self, number, disk):
        self.luns[number] = disk
        self.rpc("iscsi_target_node_add_lun", name=self.name, bdev_name=self._make_bdev(disk),
                 lun_id=number)
        return disk

    def remove_lun(self, number):
        self.rpc("bdev_aio_delete", name=self.luns[number].serial[-8:])
        return self.luns.pop(number)

    def _launch(self):
        """SPDK polls without rest on one core, so it runs at a low priority."""
        self._socket.unlink(missing_ok=True)
        self.process = start(
            "nice", "-n", 3, self._program, "--no-huge", "--mem-size", 1024, "--no-pci",
            "--cpumask", f"[{max(os.sched_getaffinity(0))}]", "--disable-cpumask-locks",
            "--num-trace-entries", 0, "--wait-for-rpc", "--rpc-socket", self._socket, log=self.log,
            env={**os.environ, "LD_LIBRARY_PATH": str(self._libraries),
                 "RUNTIME_DIRECTORY": str(self.folder)})
        wait_until(self._answers, "SPDK to start", timeout=120)

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(OSError):
            return self.rpc("spdk_get_version")
        return None

    def _make_bdev(self, disk):
        """SPDK makes the WWID from the name."""
        disk.create(self.folder / f"{disk.serial}.img")
        return self.rpc("bdev_aio_create", name=disk.serial[-8:], filename=str(disk.path),
                        block_size=disk.block_size, readonly=disk.read_only, fallocate=disk.thin)

    def _authentication(self):
        if not self.chap:
            return {}
        secret = {**dict(zip(("user", "secret"), self.chap)),
                  **dict(zip(("muser", "msecret"), self.mutual or ()))}
        self.rpc("iscsi_create_auth_group", tag=AUTH_GROUP, secrets=[secret])
        return {"require_chap": True, "mutual_chap": bool(self.mutual), "chap_group": AUTH_GROUP}
