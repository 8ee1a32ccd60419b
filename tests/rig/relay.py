"""One connection through the proxy. All of this runs on the proxy's thread."""

import asyncio
import contextlib
import functools
import socket
import struct
import threading
import time

from .pdu import HEADER_SIZE, Digests, Op, Pdu, decode_keys

FULL_FEATURE_PHASE = 3


def on_loop(method):
    """Lets a test's thread call the method too: it then runs on the proxy's."""

    @functools.wraps(method)
    def wrapper(self, *arguments, **options):
        if threading.current_thread() is self.thread:
            return method(self, *arguments, **options)

        async def call():
            return method(self, *arguments, **options)

        return asyncio.run_coroutine_threadsafe(call(), self.loop).result()

    return wrapper


class Flow(asyncio.Protocol):
    """One direction: reads PDUs from its own socket, and writes them to its reverse's."""

    def __init__(self, connection):
        self.connection = connection
        self.transport = self.reverse = None
        self.held = []
        self.stalled = False
        self.ended = False
        self.login_text = b""
        self._input = b""
        self._output = []

    def send(self, wire):
        if not self.ended:
            self._output.append(wire)

    def stall(self):
        self.flush()
        self.stalled = True

    def release(self):
        self._output[:0], self.held = self.held, []
        self.stalled = False
        self.flush()

    def flush(self):
        sink = self.reverse.transport
        if self.stalled or sink is None:
            return
        output, self._output = self._output, []
        if not sink.is_closing():
            if output:
                sink.write(b"".join(output))
            if self.ended and not self.held:
                # Not close(): with answers unread, that resets, and may lose what was just sent.
                with contextlib.suppress(OSError):
                    sink.write_eof()

    def reset(self):
        if self.transport is not None and not self.transport.is_closing():
            linger = struct.pack("ii", 1, 0)
            with contextlib.suppress(OSError):
                self.transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, linger)
            self.transport.abort()

    def connection_made(self, transport):
        self.transport = transport
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection.attached(self)

    def data_received(self, data):
        data = self._input + data
        start = 0
        while len(data) - start >= HEADER_SIZE and not self.transport.is_closing():
            digests = self.connection.digests
            end = start + Pdu.wire_size(data[start:start + 8], digests)
            if end > len(data):
                break
            self.connection.relay(Pdu.decode(data[start:end], digests), self)
            start = end
        self._input = data[start:]
        self.flush()

    def connection_lost(self, error):
        self.ended = True
        self.connection.detached(self)
        if self.reverse.transport is not None:
            self.reverse.transport.resume_reading()
        self.flush()

    def pause_writing(self):
        self.reverse.transport.pause_reading()

    def resume_writing(self):
        self.reverse.transport.resume_reading()


class Connection:
    """`closed_by` is None while it is open, and then "initiator", "target" or "proxy"."""

    def __init__(self, proxy):
        self.proxy, self.loop, self.thread = proxy, proxy.loop, proxy.thread
        self.number = len(proxy.connections)
        self.pdus = []
        self.digests = Digests()
        self.logged_in = False
        self.offered, self.granted = {}, {}  # each side's login keys, once logged in
        self.source = None  # the initiator's address
        self.opened_at, self.closed_at, self.closed_by = time.monotonic(), None, None
        self.to_target, self.to_initiator = Flow(self), Flow(self)
        self.to_target.reverse, self.to_initiator.reverse = self.to_initiator, self.to_target
        self._flows = (self.to_target, self.to_initiator)
        self._dialling = None
        self._was_cut = False

    @on_loop
    def cut(self, tell_target=True):
        """Resets both ends, or only the initiator's, so that the target still believes in it."""
        self._note_close("proxy")
        for flow in self._flows:
            flow.flush()
        self.to_target.reset()
        if tell_target:
            self._was_cut = True
            self.to_initiator.reset()
        else:
            self.to_target.stall()

    @on_loop
    def black_hole(self):
        for flow in self._flows:
            flow.stall()

    @on_loop
    def release(self):
        for flow in self._flows:
            flow.release()

    @on_loop
    def inject(self, pdu):
        flow = self.to_initiator if pdu.from_target else self.to_target
        flow.send(pdu.encode(self.digests))
        flow.flush()

    def attached(self, flow):
        if self._was_cut:
            flow.reset()
        elif flow is self.to_target:
            self.source = flow.transport.get_extra_info("peername")[0]
            self._dialling = self.loop.create_task(self._dial())
        else:
            self.to_target.flush()

    def detached(self, flow):
        self._note_close("initiator" if flow is self.to_target else "target")

    def relay(self, pdu, flow):
        pdu.connection, pdu.flow, pdu.time, pdu.fault = self, flow, time.monotonic(), None
        if not self.logged_in:
            self._follow_login(pdu)
        self.proxy.handle(pdu)

    async def _dial(self):
        try:
            await self.loop.create_connection(lambda: self.to_initiator, *self.proxy.upstream)
        except OSError as error:
            self.to_initiator.connection_lost(error)

    def _follow_login(self, pdu):
        pdu.flow.login_text += pdu.data
        if (pdu.op == Op.LOGIN_RESPONSE and pdu.transit and pdu.nsg == FULL_FEATURE_PHASE
                and pdu.login_status == 0):
            self.logged_in = True
            self.offered, self.granted = (decode_keys(flow.login_text) for flow in self._flows)
            # Either side may make the offer; the answer is then a single value.
            self.digests = Digests(*(
                all("CRC32C" in keys.get(name, "") for keys in (self.offered, self.granted))
                for name in ("HeaderDigest", "DataDigest")))

    def _note_close(self, side):
        if self.closed_by is None:
            self.closed_by, self.closed_at = side, time.monotonic()
