"""A proxy that records iSCSI traffic and injects faults into it.

As a command, from tests/: python3 -m rig.proxy --help
"""

import argparse
import asyncio
import collections
import json
import random
import signal
import threading
from dataclasses import dataclass

from . import faults
from .pdu import Op
from .relay import Connection, on_loop
from .system import Port, split_portal
from .target import Addressed


def _matches(pdu, match, fields):
    if match is not None and not (match(pdu) if callable(match) else pdu.op == match):
        return False
    return all(getattr(pdu, name) == value for name, value in fields.items())


@dataclass(eq=False)
class Rule:
    match: object
    fields: dict
    action: object
    skip: int
    every: int
    chance: float
    times: int
    seen: int = 0
    hits: int = 0

    def strikes(self, pdu, rng):
        if self.hits == self.times or not _matches(pdu, self.match, self.fields):
            return False
        if self.action is faults.damage_data and not pdu.data:
            return False
        self.seen += 1
        if self.seen <= self.skip or (self.seen - self.skip) % self.every:
            return False
        if self.chance is not None and rng.random() >= self.chance:
            return False
        self.hits += 1
        return True


class Proxy(Addressed):
    """Stands in front of `target`: a portal as "host:port", or anything with a portal and a name.

    A recorded Pdu is as its sender sent it, with `connection`, `time` and `fault` (the name of the
    action that struck it, or None). With record=False only `counts` and `faults` are kept.
    """

    def __init__(self, target, name=None, host="127.0.0.1", record=True, seed=1):
        self.upstream = split_portal(getattr(target, "portal", target))
        self.name = name or getattr(target, "name", None)
        self._port = Port(host)
        self.portal, self.port = str(self._port), self._port.number
        self.connections = []
        self.counts = collections.Counter()  # PDUs, by opcode
        self.faults = collections.Counter()  # by the action's name
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._record, self._rng = record, random.Random(seed)
        self._pdus, self._rules, self._errors = [], [], []
        self._listener = None
        self._silent = False

    def start(self):
        self.loop.set_exception_handler(lambda _, context: self._errors.append(context))
        self.thread.start()
        self._listen()
        return self

    def close(self):
        self.refuse()
        self.cut()
        asyncio.run_coroutine_threadsafe(self._settle(), self.loop).result()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()
        self._port.close()
        assert not self._errors, f"the proxy or one of its rules failed: {self._errors[0]}"

    @on_loop
    def on(self, match, action, skip=0, every=None, chance=None, times=None, **fields):
        """Applies an action of rig.faults to the PDUs that match, and returns the Rule.

        `match` is an Op, a predicate or None, and `fields` narrow it. After `skip` matches the rule
        strikes once; or, given `every` or `chance`, again and again; `times` bounds that. The
        first rule that strikes takes the PDU.
        """
        if times is None and every is None and chance is None:
            times = 1
        self._rules.append(Rule(match, fields, action, skip, every or 1, chance, times))
        return self._rules[-1]

    @on_loop
    def clear_rules(self):
        self._rules = []

    def pdus(self, match=None, **fields):
        """The recorded PDUs of all connections that match as in on(), in order of arrival."""
        return [pdu for pdu in self._pdus[:] if _matches(pdu, match, fields)]

    def working_isids(self):
        """Those of the sessions that carried a command, which a trial of reinstatement never does."""
        return {pdu.connection.pdus[0].isid for pdu in self.pdus(Op.COMMAND)}

    def open_connections(self):
        return [connection for connection in self.connections[:] if not connection.closed_by]

    def transcript(self, last=60):
        return "\n".join(f"{pdu.time:.3f} #{pdu.connection.number} {pdu} {pdu.fault or ''}"
                         for pdu in self._pdus[-last:])

    @on_loop
    def cut(self, tell_target=True):
        for connection in self.connections:
            connection.cut(tell_target)

    @on_loop
    def black_hole(self):
        """Nothing passes, not even a close, on present and new connections, until restore()."""
        self._silent = True
        for connection in self.connections:
            connection.black_hole()

    @on_loop
    def refuse(self):
        """Closes the port until restore(). Present connections go on."""
        if self._listener is not None:
            self._listener.close()
            self._listener = None

    @on_loop
    def release(self):
        """Delivers all that was held back, even where its sender has since gone."""
        for connection in self.connections:
            connection.release()

    def restore(self, release=True):
        """Ends black_hole() and refuse(); with release=False, only for new connections."""
        self._silent = False
        if release:
            self.release()
        self._listen()

    def handle(self, pdu):
        self.counts[pdu.op] += 1
        if self._record:
            self._pdus.append(pdu)
            pdu.connection.pdus.append(pdu)
        for rule in self._rules:
            if rule.strikes(pdu, self._rng):
                pdu.fault = rule.action.__name__
                self.faults[pdu.fault] += 1
                rule.action(pdu)
                return
        pdu.flow.send(pdu.wire)

    def _listen(self):
        if self._listener is None:
            opening = self.loop.create_server(self._accept, self._port.host, self.port)
            self._listener = asyncio.run_coroutine_threadsafe(opening, self.loop).result()

    def _accept(self):
        connection = Connection(self)
        self.connections.append(connection)
        if self._silent:
            connection.black_hole()
        return connection.to_target

    async def _settle(self):
        """Lets connections that were still being made find out that they are cut."""
        while pending := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(pending)
            self.cut()
        await asyncio.sleep(0)


def _parse_rule(text):
    action, op, every = text.replace("-", "_").split(":")
    try:
        return Op[op.upper()], getattr(faults, action), int(every)
    except (KeyError, AttributeError) as error:
        raise ValueError(text) from error


def main():
    parser = argparse.ArgumentParser(
        prog="python3 -m rig.proxy",
        description="Prints its own portal, then relays to PORTAL. SIGUSR1 cuts all connections. "
        "On SIGTERM it prints what it saw and did, as JSON, and ends.")
    parser.add_argument("portal", metavar="PORTAL")
    parser.add_argument("rules", metavar="ACTION:PDU:EVERY", nargs="*", type=_parse_rule,
                        help="such as damage-data:data-in:25 or cut:command:300")
    arguments = parser.parse_args()

    signals = {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    proxy = Proxy(arguments.portal, record=False).start()
    for op, action, every in arguments.rules:
        proxy.on(op, action, every=every)
    print(proxy.portal, flush=True)
    while signal.sigwait(signals) == signal.SIGUSR1:
        proxy.cut()
    proxy.close()
    print(json.dumps({"connections": len(proxy.connections), "faults": proxy.faults,
                      "pdus": {op.name: proxy.counts[op] for op in Op if op in proxy.counts}}))


if __name__ == "__main__":
    main()
