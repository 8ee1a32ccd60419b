"""Fresh processes for one measurement, and what they cost."""

import contextlib
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

from conftest import Scope
from rig import KIB, MIB
from rig.nbd_clients import fio_command, fio_report
from rig.node import Node
from rig.system import kill, require, run, start, wait_until
from rig.target import Disk
from rig.tgt import LARGE_TRANSFERS, Tgt

DISK_SIZE = 256 * MIB
TGT_THREADS = 16  # its own default
NO_DIGESTS = {"HeaderDigest": "None", "DataDigest": "None"}


@contextlib.contextmanager
def memory_file():
    """Filled, so that no measurement pays for the first touch of a page."""
    with tempfile.NamedTemporaryFile(prefix="holdfast-bench-", dir="/dev/shm") as file:
        block = os.urandom(MIB)
        for _ in range(DISK_SIZE // MIB):
            file.write(block)
        file.flush()
        yield Path(file.name)


class Server:
    """A process that serves NBD."""

    def __init__(self, pid, uris):
        self.pid, self.uris = pid, uris

    def cpu_seconds(self):
        return time.clock_gettime(~self.pid << 3 | 2)  # what clock_getcpuclockid() returns

    def _status(self, field):
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"(?m)^{field}:\s*(\d+)", status)[1])

    def memory(self, field):
        """A line of /proc/PID/status, in MiB."""
        return self._status(field) * KIB / MIB

    def sleeps(self):
        return self._status("voluntary_ctxt_switches")

    def measure(self, work):
        """`work` returns figures, "requests" among them; this adds the CPU time for each, in us."""
        before = self.cpu_seconds()
        figures = work()
        return {**figures, "cpu": (self.cpu_seconds() - before) * 1e6 / figures["requests"]}

    def fio(self, seconds, **options):
        command = fio_command(self.uris[1], time_based=1, runtime=f"{seconds * 1000:.0f}ms",
                              **options)
        return self.measure(lambda: fio_figures(run(*command).stdout))


def fio_figures(output):
    job = fio_report(output)
    directions = [job["read"], job["write"]]
    return {"requests": sum(part["total_ios"] for part in directions),
            "bytes": sum(part["io_bytes"] for part in directions),
            "iops": sum(part["iops"] for part in directions),
            "longest": max(part["lat_ns"]["max"] for part in directions) / 1e6}


def _once_serving(process, path, luns):
    uris = {number: f"nbd+unix:///{number}?socket={path}" for number in luns}
    wait_until(lambda: run("nbdinfo", "--size", uris[1], status=None).returncode == 0,
               f"{process.args} to serve")
    return Server(process.pid, uris)


class Stage(Scope):
    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with contextlib.redirect_stdout(None):  # a node prints its log
            self.close()

    def node(self):
        node = Node(self.folder("node"))
        self.nodes.callback(node.close)
        return node

    def tgt(self, path, luns=1, keys=NO_DIGESTS, threads=TGT_THREADS):
        disks = {number + 1: Disk(DISK_SIZE, path=path) for number in range(luns)}
        return self.serve(Tgt(self.folder("tgt"), luns=disks, keys={**LARGE_TRANSFERS, **keys},
                              threads=threads))

    def holdfast(self, target, *options, luns=1):
        """In the foreground, as qemu-nbd is: a session of its own would get a CPU share of its own
        from the scheduler."""
        node = self.node()
        path = node.folder / "nbd"
        process = node.start("login", target.url, "--foreground", "--nbd-socket", path, *options,
                             stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        return _once_serving(process, path, range(1, luns + 1))

    def qemu_nbd(self, target):
        require("qemu-nbd")
        folder = self.folder("qemu")
        process = start("qemu-nbd", "--format=raw", "--cache=none", "--persistent",
                        "--export-name=1", f"--socket={folder}/nbd", target.lun_url(),
                        log=folder / "log")
        self.nodes.callback(kill, process)
        return _once_serving(process, folder / "nbd", [1])


SERVERS = {"qemu-nbd": Stage.qemu_nbd, "Holdfast": Stage.holdfast}
