"""A small iSCSI target in Python, for the habits that no real target at hand has.

It grants ErrorRecoveryLevel 0 and one connection. Subclass it, or assign to a hook, to change what
it does. Hooks run on the connection's thread, one at a time, under `target.lock`.

    class Full(MemoryDisk):
        def write(self, task, lba, count):
            raise Check(0x07, 0x27, 0x07)

    target = scope.serve(Scripted(luns={1: Full()}))
"""

import contextlib
import socket
import threading

from .pdu import encode_keys
from .scripted_connection import HOLD, Connection
from .scripted_login import Hangup, Refuse
from .scripted_scsi import Check, MemoryDisk, Status, absent_lun, lun_field, report_luns
from .system import Port
from .target import Addressed, unique_name

__all__ = ["HOLD", "Check", "Hangup", "MemoryDisk", "Refuse", "Scripted", "Status"]

DEFAULT_KEYS = {
    "HeaderDigest": "CRC32C,None",
    "DataDigest": "CRC32C,None",
    "MaxRecvDataSegmentLength": 65536,
    "MaxConnections": 1,
    "InitialR2T": "No",
    "ImmediateData": "Yes",
    "MaxBurstLength": 262144,
    "FirstBurstLength": 65536,
    "DefaultTime2Wait": 0,
    "DefaultTime2Retain": 0,
    "MaxOutstandingR2T": 1,
    "DataPDUInOrder": "Yes",
    "DataSequenceInOrder": "Yes",
    "ErrorRecoveryLevel": 0,
}


class Scripted(Addressed):
    """`luns` maps numbers, or 8 bytes to report as they are, to disks. `chap` and `mutual` are
    (user, secret). Each portal is a portal group of its own, numbered from 1."""

    window = 64  # of a new connection
    first_stat_sn = 1
    text_piece = 8192  # login and text answers are cut into PDUs of this size
    chap_algorithms = (5, 6, 7, 8)
    challenge_size = 16
    allows_duplicate_isids = False  # then a login ends no old session
    joins_sessions = False  # lets a further connection log in, though it cannot serve commands

    def __init__(self, luns=None, keys=None, chap=None, mutual=None, host="127.0.0.1", portals=1,
                 name=None):
        self.name = name or unique_name("scripted")
        self.luns = {1: MemoryDisk()} if luns is None else dict(luns)
        self.keys = {**DEFAULT_KEYS, **(keys or {})}
        self.chap, self.mutual = chap, mutual
        self.ports = [Port(host) for _ in range(portals)]
        self.portals = [str(port) for port in self.ports]
        self.portal = self.portals[0]
        self.lock = threading.RLock()
        self.connections = []  # all that there have been
        self.tasks = []  # every command, in order of arrival
        self.violations = []  # of the protocol, by the initiator; close() asserts there are none
        self._listeners = []

    # Hooks. Each may raise Hangup.

    def on_connect(self, connection):
        """Before the first byte is read."""

    def on_pdu(self, connection, pdu):
        """Sees each PDU first. A true result means that it has been dealt with."""

    def on_damage(self, connection, pdu):
        """Sees a PDU with a bad digest. If it returns, the PDU is taken as it is."""
        connection.check(False, f"bad digest or padding in {pdu}")

    def next_tsih(self):
        return len(self.connections) % 0xFFFF + 1

    def on_login(self, connection, request, keys, reply):
        """Sees the `keys` of a whole request, and may change the dict `reply` or raise Refuse. A
        true result keeps the login in its stage for another round."""

    def on_text(self, connection, keys):
        """Returns the whole answer, or None for silence."""
        addresses = [f"{portal},{group}" for group, portal in enumerate(self.portals, 1)]
        return encode_keys({"TargetName": self.name}) + b"".join(
            encode_keys({"TargetAddress": address}) for address in addresses)

    def on_command(self, task):
        """Runs a command once its data is in. Returns Data-In or None, or raises Check or Status;
        or returns HOLD, and calls task.finish() later or never."""
        if task.cdb[0] == 0xA0:
            return report_luns(self.luns)
        return task.disk.execute(task) if task.disk else absent_lun(task)

    def on_management(self, connection, request):
        """Returns the response code, or None for silence."""
        if request.function == 1:
            return 0 if connection.tasks.pop(request.referenced_tag, None) else 1
        for other in self.sessions():
            other.tasks = {itt: task for itt, task in other.tasks.items()
                           if request.function < 6 and task.lun != request.lun}
        return 0

    def on_logout(self, connection, request):
        """Returns the response code, or None for silence."""
        return 0

    # For tests.

    @property
    def disk(self):
        """The first LUN's."""
        return next(iter(self.luns.values()))

    def find_disk(self, field):
        return next((disk for key, disk in self.luns.items() if lun_field(key) == field), None)

    def sessions(self):
        """The connections of the normal sessions that are logged in."""
        return [connection for connection in self.connections
                if connection.logged_in and not connection.closed and not connection.discovery]

    def pdus(self, op):
        return [pdu for each in self.connections for pdu in each.received if pdu.op == op]

    def cut(self):
        for connection in list(self.connections):
            connection.close()

    def start(self):
        for group, port in enumerate(self.ports, 1):
            listener = socket.create_server((port.host, port.number), family=port.family)
            thread = threading.Thread(target=self._accept, args=(listener, group), daemon=True)
            self._listeners.append((listener, thread))
            thread.start()
        return self

    def stop(self):
        while self._listeners:
            listener, thread = self._listeners.pop()
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()
            listener.close()
        self.cut()

    def close(self):
        self.stop()
        for connection in self.connections:
            connection.thread.join(30)
        for port in self.ports:
            port.close()
        assert not self.violations, "\n".join(self.violations)

    def _accept(self, listener, group):
        with contextlib.suppress(OSError):
            while True:
                connection = Connection(self, listener.accept()[0], group)
                self.connections.append(connection)
                connection.thread.start()
