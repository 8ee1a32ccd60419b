"""For tests of reservations: an independent client, and nodes that write while they are fenced."""

import contextlib
import ctypes
import fcntl
import itertools
import struct
import subprocess
import termios
import threading

import nbd

from .nbd_clients import connected
from .node import program
from .pdu import Op
from .system import unavailable, wait_until
from .target import unique_name

BLOCK = 4096
WRITES = (0x2A, 0x8A)
REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_ABORT, REGISTER_IGNORE = range(7)


def is_reserve_out(*actions):
    """A predicate for the proxy: PERSISTENT RESERVE OUT with one of these actions, or with any."""
    return lambda pdu: (pdu.op == Op.COMMAND and pdu.cdb[0] == 0x5F
                        and (not actions or pdu.cdb[1] in actions))


def is_write(pdu):
    return pdu.op == Op.COMMAND and pdu.cdb[0] in WRITES


class _Keys(ctypes.Structure):
    _fields_ = [("generation", ctypes.c_uint32), ("length", ctypes.c_uint32),
                ("count", ctypes.c_int), ("keys", ctypes.c_uint64 * 256)]


class _Reservation(ctypes.Structure):
    _fields_ = [("generation", ctypes.c_uint32), ("length", ctypes.c_uint32),
                ("reserved", ctypes.c_int), ("key", ctypes.c_uint64), ("scope", ctypes.c_uint8),
                ("type", ctypes.c_uint8)]


class Witness:
    """Reads a target's reservations through libiscsi, which also decodes the answers."""

    def __init__(self, target):
        self.target = target
        try:
            self._library = ctypes.CDLL("libiscsi.so.7")
        except OSError:
            unavailable("libiscsi is not installed")

    def _call(self, name, *arguments):
        function = getattr(self._library, name)
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    @contextlib.contextmanager
    def _session(self, lun):
        session = self._call("iscsi_create_context", unique_name("witness").encode())
        try:
            self._call("iscsi_set_targetname", session, self.target.name.encode())
            self._call("iscsi_set_session_type", session, 2)
            portal = self.target.portal.encode()
            assert self._library.iscsi_full_connect_sync(session, portal, lun) == 0
            yield session
            self._call("iscsi_logout_sync", session)
        finally:
            self._call("iscsi_destroy_context", session)

    @contextlib.contextmanager
    def _task(self, name, *arguments):
        task = self._call(name, *arguments)
        assert task and ctypes.c_int.from_address(task.value).value == 0, f"{name} failed"
        yield task
        self._call("scsi_free_scsi_task", task)

    @contextlib.contextmanager
    def _answer(self, lun, query, layout):
        with self._session(lun) as session, self._task(
                "iscsi_persistent_reserve_in_sync", session, lun, query, 2048) as task:
            yield layout.from_address(self._call("scsi_datain_unmarshall", task).value)

    def registrations(self, lun=1):
        with self._answer(lun, 0, _Keys) as answer:
            return sorted(answer.keys[:answer.count])

    def keys(self, lun=1):
        return set(self.registrations(lun))

    def reservation(self, lun=1):
        """(key, type), or None."""
        with self._answer(lun, 1, _Reservation) as answer:
            return (answer.key, answer.type) if answer.reserved else None

    @contextlib.contextmanager
    def old_style_reserve(self, lun=1):
        with self._session(lun) as session, self._task("iscsi_reserve6_sync", session, lun):
            yield


def try_write(uri, offset=0, fill=b"w"):
    """Returns None, or the name of the error."""
    with connected(uri) as handle:
        try:
            handle.pwrite(fill * BLOCK, offset)
        except nbd.Error as error:
            return error.errno
    return None


class Writer(threading.Thread):
    """Writes ever new numbers to the blocks of an area, several at a time, until one fails."""

    DEPTH = 8

    def __init__(self, uri, offset):
        super().__init__(daemon=True)
        self.uri, self.offset = uri, offset
        self.writes, self.error, self._stopping = 0, None, False

    def run(self):
        try:
            with connected(self.uri) as handle:
                for number in itertools.takewhile(lambda _: not self._stopping, itertools.count(1)):
                    self._write_round(handle, number)
        except nbd.Error as error:
            self.error = error.errno or error.string

    def _write_round(self, handle, number):
        data = nbd.Buffer.from_bytearray(bytearray(struct.pack(">Q", number) * (BLOCK // 8)))
        cookies = [handle.aio_pwrite(data, self.offset + i * BLOCK) for i in range(self.DEPTH)]
        while handle.aio_in_flight():
            handle.poll(-1)
        assert all(handle.aio_command_completed(cookie) for cookie in cookies)
        self.writes += self.DEPTH

    def assert_progress(self):
        before = self.writes
        wait_until(lambda: self.writes > before + self.DEPTH or self.error, "writes to complete")
        assert self.error is None

    def close(self):
        self._stopping = True
        self.join(60)


class Member:
    """A node of a cluster, with the agent's settings. Each has an area of the disks to itself."""

    def __init__(self, node, number, target, luns=(1,), **settings):
        self.node, self.target, self.settings = node, target, settings
        self.key = 0x6C9D0000 + number
        self.offset = number * Writer.DEPTH * BLOCK
        self.settings["devices"] = ",".join(target.lun_url(lun) for lun in luns)
        self.uris = {}

    def input(self, action, subject=None, **settings):
        lines = {"action": action, "key": f"{(subject or self).key:x}", **self.settings, **settings}
        return "".join(f"{name}={value}\n" for name, value in lines.items())

    def agent(self, action, subject=None, status=0, **settings):
        __tracebackhide__ = True
        return self.node.fence(input=self.input(action, subject, **settings), status=status)

    def ready_agent(self, action, subject):
        """An agent that has started up, and acts as soon as its standard input is closed."""
        agent = self.node.spawn(program("fence_holdfast"), stdin=subprocess.PIPE)
        agent.stdin.write(self.input(action, subject))
        agent.stdin.flush()
        wait_until(lambda: fcntl.ioctl(agent.stdin, termios.FIONREAD, bytes(4)) == bytes(4),
                   "the agent to read its input")
        return agent

    def login(self, *options):
        self.uris = self.node.login(self.target.url, *options)

    def try_write(self, lun=1):
        return try_write(self.uris[lun], self.offset)

    def start_writing(self):
        writer = Writer(self.uris[1], self.offset)
        writer.start()
        writer.assert_progress()
        return writer

    def area(self, disk):
        return disk.read(self.offset, Writer.DEPTH * BLOCK)

    def status(self):
        return login_status(self.node)


def login_status(node):
    [login] = node.json("status")["logins"]
    return login


def lun_status(node, number=1):
    return next(lun for lun in login_status(node)["luns"] if lun["lun"] == number)
