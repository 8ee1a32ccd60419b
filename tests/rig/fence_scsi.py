"""Debian's fence_scsi, on nodes whose disks are open-iscsi's.

Those disks exist only in the guest, and Pacemaker is too slow under emulation. So the agent runs on
the host, unchanged, and the sg_persist and sg_turs that it calls run in the guest.
"""

import json
import os
import shutil
import socketserver
import stat
import threading

from .unpacked import unpacked

TOOLS = ["sg_persist", "sg_turs"]
FORWARDER = """#!/usr/bin/python3 -IS
import json, os, socket, sys
folder, tool = os.path.split(sys.argv[0])
with socket.socket(socket.AF_UNIX) as server:
    server.connect(f"{folder}/socket")
    server.sendall(json.dumps([os.environ["HOLDFAST_INITIATOR_NAME"], tool, *sys.argv[1:]]).encode())
    server.shutdown(socket.SHUT_WR)
    status, output, errors = json.load(server.makefile())
sys.stdout.write(output)
sys.stderr.write(errors)
sys.exit(status)
"""


class FenceScsi:
    """`devices` maps each node's initiator name to its device in the guest. `parameters` are what
    the agent needs to find that, and `environment` is what `program` needs to start."""

    def __init__(self, folder, guest):
        for path in ("usr/sbin/fence_scsi", "usr/share/fence/fencing.py"):
            shutil.copy(unpacked("fence-agents") / path, folder)  # where Pacemaker's user can read
        self.program = folder / "fence_scsi"
        self.environment = {"PYTHONPATH": str(folder)}
        self.devices = {}
        self._folder, self._guest = folder, guest
        self._stand_in = str(folder / "disk")
        self.parameters = {"devices": self._stand_in,
                           **{f"{tool}_path": folder / tool for tool in TOOLS}}
        self._server = None

    def start(self):
        os.mknod(self._stand_in, stat.S_IFBLK)  # the agent only checks its type
        for tool in TOOLS:
            (self._folder / tool).write_text(FORWARDER)
            (self._folder / tool).chmod(0o755)
        self._server = socketserver.ThreadingUnixStreamServer(str(self._folder / "socket"), self._run)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def close(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def _run(self, connection, *_):
        initiator, *words = json.load(connection.makefile())
        device = self.devices.get(initiator, "/dev/logged-out")
        result = self._guest.run(*(device if word == self._stand_in else word for word in words),
                                 status=None)
        connection.sendall(json.dumps([result.returncode, result.stdout, result.stderr]).encode())
