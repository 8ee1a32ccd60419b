"""One connection of the scripted target, and its full feature phase."""

import contextlib
import socket
import threading
import time
import traceback

from .pdu import NO_TAG, Digests, Op, Pdu
from .scripted_login import Hangup, Login
from .scripted_scsi import Status

HOLD = object()
WRAP = 1 << 32


class Task:
    """A SCSI command: `cdb`, the 64-bit `lun` field, its `disk` or None, and Data-Out in `data`."""

    def __init__(self, connection, request):
        self.connection, self.request = connection, request
        self.cdb, self.lun = request.cdb, request.lun
        self.disk = connection.target.find_disk(request.lun)
        self.data = bytearray(request.data)
        self.status = None  # once it is answered
        self.time = time.monotonic()
        self.data_sn = 0  # counts R2Ts too

    def number(self, start, end):
        """A big-endian field of the CDB."""
        return int.from_bytes(self.cdb[start:end], "big")

    def finish(self, command=None):
        """Answers with what command(task) returns or raises; by default the disk runs it. Does
        nothing to a task that was aborted meanwhile."""
        connection = self.connection
        with connection.target.lock:
            if connection.closed or connection.tasks.get(self.request.itt) is not self:
                return
            try:
                data, status, sense = (command or self.disk.execute)(self), 0, b""
            except Status as failure:
                data, status, sense = None, failure.status, failure.sense
            if data is not HOLD:
                connection.tasks.pop(self.request.itt, None)
                self.status = status
                self._respond(data or b"", sense)

    def _respond(self, data, sense):
        request, connection = self.request, self.connection
        expected = request.expected_length
        moved = len(self.data) if request.writes else len(data)
        data = data[:expected] if request.reads else b""
        size = min(connection.segment, int(connection.granted["MaxBurstLength"]))
        for offset in range(0, len(data), size):
            connection.send(Pdu(Op.DATA_IN, data[offset:offset + size], final=1, itt=request.itt,
                                ttt=NO_TAG, data_sn=self.data_sn, offset=offset), advance=False)
            self.data_sn += 1
        residual = 0x02 if moved < expected else 0x04 if moved > expected else 0
        connection.send(Pdu(Op.RESPONSE, framed(sense), flags=0x80 | residual, itt=request.itt,
                            status=self.status, exp_data_sn=self.data_sn,
                            residual=abs(moved - expected)))


def framed(sense):
    return len(sense).to_bytes(2, "big") + sense if sense else b""


class Connection:
    def __init__(self, target, sock, group):
        self.target, self.socket, self.group = target, sock, group
        self.time = time.monotonic()
        self.initiator = self.isid = None
        self.discovery = self.logged_in = self.closed = False
        self.granted, self.segment, self.digests = {}, 8192, Digests()
        self.stat_sn, self.exp_cmd_sn, self.max_cmd_sn = target.first_stat_sn, 0, None
        self.window = target.window  # 0 lets it close; ping() announces a change
        self.received = []
        self.tasks = {}  # unanswered, by ITT
        self.login = Login(self)
        self.thread = threading.Thread(target=self._run, daemon=True)
        self._text = b""
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def nexus(self):
        """What the target knows the initiator by, from one login to the next."""
        return self.initiator, self.isid, self.group

    def check(self, holds, violation):
        if not holds:
            self.target.violations.append(violation)
            raise Hangup

    def stamp(self, pdu, advance=True):
        """Fills in the sequence numbers, and returns the bytes to send."""
        wanted = (self.exp_cmd_sn + self.window - 1) % WRAP
        if self.max_cmd_sn is None or (wanted - self.max_cmd_sn) % WRAP < WRAP // 2:
            self.max_cmd_sn = wanted
        pdu.stat_sn, pdu.exp_cmd_sn, pdu.max_cmd_sn = self.stat_sn, self.exp_cmd_sn, self.max_cmd_sn
        self.stat_sn = (self.stat_sn + advance) % WRAP
        return pdu.encode(self.digests)

    def send(self, pdu, advance=True):
        """From any thread. `advance` is whether the PDU uses up a StatSN."""
        with self.target.lock, contextlib.suppress(OSError):
            self.socket.sendall(self.stamp(pdu, advance))

    def ping(self, ttt=NO_TAG):
        self.send(Pdu(Op.NOP_IN, final=1, itt=NO_TAG, ttt=ttt), advance=False)

    def async_message(self, event, sense=b"", **fields):
        self.send(Pdu(Op.ASYNC, framed(sense), final=1, itt=NO_TAG, async_event=event, **fields))

    def reject(self, pdu, reason):
        self.send(Pdu(Op.REJECT, bytes(pdu.header), final=1, itt=NO_TAG, reject_reason=reason))

    def close(self):
        self.closed = True
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def _run(self):
        try:
            with self.socket.makefile("rb") as stream:
                self.target.on_connect(self)
                while pdu := Pdu.read(stream, self.digests):
                    with self.target.lock:
                        if not self.closed:
                            self._receive(pdu)
        except (Hangup, OSError):
            pass
        except Exception:  # a broken hook must fail its test
            self.target.violations.append(traceback.format_exc())
        self.close()
        with self.target.lock:
            self.socket.close()

    def _receive(self, pdu):
        pdu.time = time.monotonic()
        self.received.append(pdu)
        if not pdu.digests_ok():
            self.target.on_damage(self, pdu)
        if not self.target.on_pdu(self, pdu):
            self.take(pdu)

    def take(self, pdu):
        """Acts on a PDU; also on one that on_pdu() held back."""
        self.check(self.logged_in != (pdu.op == Op.LOGIN), f"{pdu} in the wrong phase")
        if not pdu.immediate and pdu.op not in (Op.DATA_OUT, Op.SNACK):
            self.check(pdu.cmd_sn == self.exp_cmd_sn, f"{pdu} is out of order")
            self.check((self.max_cmd_sn - pdu.cmd_sn) % WRAP < WRAP // 2, f"{pdu} is past MaxCmdSN")
            self.exp_cmd_sn = (self.exp_cmd_sn + 1) % WRAP
        handlers = {Op.LOGIN: self.login.take, Op.COMMAND: self._command, Op.TEXT: self._text_request,
                    Op.DATA_OUT: self._data_out, Op.NOP_OUT: self._nop, Op.TMF: self._management,
                    Op.LOGOUT: self._logout}
        allowed = (Op.LOGIN, Op.TEXT, Op.LOGOUT) if self.discovery else handlers
        self.check(pdu.op in allowed, f"{pdu} is not allowed in this session")
        handlers[pdu.op](pdu)

    def _command(self, request):
        task = self.tasks[request.itt] = Task(self, request)
        self.target.tasks.append(task)
        if request.final:
            self._proceed(task)

    def _data_out(self, pdu):
        if task := self.tasks.get(pdu.itt):
            self.check(pdu.offset == len(task.data), f"{pdu} is out of order")
            task.data += pdu.data
            if pdu.final:
                self._proceed(task)

    def _proceed(self, task):
        request = task.request
        missing = request.expected_length - len(task.data) if request.writes else 0
        if missing <= 0:
            task.finish(self.target.on_command)
            return
        self.send(Pdu(Op.R2T, final=1, lun=task.lun, itt=request.itt, ttt=task.data_sn,
                      r2t_sn=task.data_sn, offset=len(task.data),
                      desired_length=min(missing, int(self.granted["MaxBurstLength"]))),
                  advance=False)
        task.data_sn += 1

    def _text_request(self, request):
        if request.ttt == NO_TAG:
            self._text = self.target.on_text(self, request.keys)
        if self._text is not None:
            size = min(self.segment, self.target.text_piece)
            piece, self._text = self._text[:size], self._text[size:]
            more = bool(self._text)
            self.send(Pdu(Op.TEXT_RESPONSE, piece, itt=request.itt, final=not more, continues=more,
                          ttt=1 if more else NO_TAG))

    def _nop(self, request):
        if request.itt != NO_TAG:
            self.send(Pdu(Op.NOP_IN, request.data, final=1, itt=request.itt, ttt=NO_TAG))

    def _management(self, request):
        if (code := self.target.on_management(self, request)) is not None:
            self.send(Pdu(Op.TMF_RESPONSE, final=1, itt=request.itt, response=code))

    def _logout(self, request):
        if (code := self.target.on_logout(self, request)) is not None:
            self.send(Pdu(Op.LOGOUT_RESPONSE, final=1, itt=request.itt, response=code))
            if code == 0:
                raise Hangup
