"""How arrays treat a running session: requested logouts, pings and the command window."""

import time

import nbd
import pytest

from rig import KIB, MIB
from rig.nbd_clients import connected
from rig.pdu import NO_TAG, Op, Pdu
from rig.scripted import HOLD, Check, Hangup, MemoryDisk, Scripted
from rig.system import wait_until

WRITES = (0x2A, 0x8A)
READS = (0x28, 0x88)


def write_at_once(disk, content, size=64 * KIB):
    """Starts the writes, and returns a function that waits for them and raises their errors."""
    cookies = [disk.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(content[at:at + size])), at)
               for at in range(0, len(content), size)]

    def finish():
        while disk.aio_in_flight():
            disk.poll(-1)
        assert all(map(disk.aio_command_completed, cookies))

    return finish


def counters(node, target):
    return node.json("status", target.url)["counters"]


class Mover(Scripted):
    """Asks for a logout at the first write, and serves no more on that connection."""

    def __init__(self, meanwhile, logout):
        super().__init__()
        self.meanwhile, self.logout = meanwhile, logout
        self.leaving = None

    def on_command(self, task):
        if task.cdb[0] in WRITES and not self.leaving:
            self.leaving = task.connection
            self.leaving.async_message(1, parameter3=1)
        if task.connection is not self.leaving:
            return super().on_command(task)
        if self.meanwhile == "fails":
            raise Check(0x05, 0x25)
        if self.meanwhile == "rejects":
            del self.leaving.tasks[task.request.itt]
            self.leaving.reject(task.request, 0x0C)
        return HOLD

    def on_logout(self, connection, request):
        if connection is self.leaving and self.logout == "hangs up":
            raise Hangup
        return None if connection is self.leaving and self.logout == "ignores" else 0


@pytest.mark.parametrize("meanwhile, logout", [("fails", "answers"), ("rejects", "hangs up"),
                                               ("holds", "answers"), ("fails", "ignores")])
def test_a_requested_logout_reaches_no_user(node, scope, rng, meanwhile, logout):
    target = scope.serve(Mover(meanwhile, logout))
    content = rng.randbytes(MIB)
    with connected(node.login(target.url, "--recovery-timeout", "1")[1]) as disk:
        write_at_once(disk, content)()
    assert target.disk.data[:MIB] == content
    assert target.leaving.received[-1].op == Op.LOGOUT
    status = node.json("status", target.url)
    assert status["counters"]["logout_requests"] == 1
    assert [(lun["state"], lun["errors"]) for lun in status["luns"]] == [("ready", 0)]


def test_tgts_pings_are_answered(node, tgt, make_proxy):
    tgt.admin("-o", "update", "-m", "target", "-t", 1, "-n", "nop_count", "-v", 5)
    tgt.admin("-o", "update", "-m", "target", "-t", 1, "-n", "nop_interval", "-v", 1)
    proxy = make_proxy(tgt)
    node.login(proxy.url)
    ping = wait_until(lambda: proxy.pdus(Op.NOP_IN, itt=NO_TAG), "a ping")[0]
    wait_until(lambda: proxy.pdus(Op.NOP_OUT, itt=NO_TAG, ttt=ping.ttt), "its answer")
    assert ping.ttt != NO_TAG


def test_an_unanswered_ping_ends_the_connection(node, scope):
    target = scope.serve(Scripted())
    node.login(target.url, "--ping-interval", "0.1", "--ping-timeout", "1")
    wait_until(lambda: target.pdus(Op.NOP_OUT), "a ping")
    first = target.sessions()[0]
    target.on_pdu = lambda connection, pdu: connection is first
    wait_until(lambda: first.closed and target.sessions(), "a new login")
    assert counters(node, target)["ping_timeouts"] >= 1


def test_any_byte_counts_as_life(node, scope):
    class Trickles(Scripted):
        """Spends longer on one PDU than a ping may take, and answers no ping meanwhile."""

        def on_command(self, task):
            if task.cdb[0] not in READS:
                return super().on_command(task)
            connection = task.connection
            wire = connection.stamp(Pdu(Op.DATA_IN, b"x" * 512, final=1, has_status=1,
                                        itt=task.request.itt, ttt=NO_TAG))
            for at in range(0, len(wire), 8):
                connection.socket.sendall(wire[at:at + 8])
                time.sleep(0.04)
            return HOLD

    target = scope.serve(Trickles())
    uri = node.login(target.url, "--ping-interval", "0.5", "--ping-timeout", "1.5")[1]
    with connected(uri) as disk:
        assert disk.pread(512, 0) == b"x" * 512
    assert len(target.connections) == 1


def test_the_answer_to_a_ping_goes_ahead_of_queued_data(node, scope):
    class Hoards(Scripted):
        """Asks at once for far more data than socket buffers hold, and then pings."""

        held = []

        def on_pdu(self, connection, pdu):
            if pdu.op != Op.COMMAND or not pdu.writes or len(self.held) == 20:
                return False
            self.held.append(pdu)
            if len(self.held) == 20:
                for command in self.held:
                    connection.take(command)
                connection.ping(ttt=7)
            return True

    keys = {"InitialR2T": "Yes", "ImmediateData": "No", "MaxBurstLength": MIB}
    target = scope.serve(Hoards(luns={1: MemoryDisk(20 * MIB)}, keys=keys))
    with connected(node.login(target.url, "--buffer-limit", "128M")[1]) as disk:
        write_at_once(disk, bytes(20 * MIB), MIB)()
    received = target.connections[0].received
    answer = next(i for i, pdu in enumerate(received) if (pdu.op, pdu.ttt) == (Op.NOP_OUT, 7))
    assert any(pdu.op == Op.DATA_OUT for pdu in received[answer:])


def test_a_closed_window_holds_commands_until_a_nop_in_opens_it(node, scope, rng):
    class Narrow(Scripted):
        window = 2

    target = scope.serve(Narrow())
    content = rng.randbytes(32 * KIB)
    with connected(node.login(target.url)[1]) as disk:
        [connection] = target.sessions()
        connection.window = 0
        finish = write_at_once(disk, content, 4 * KIB)
        wait_until(lambda: connection.max_cmd_sn == (connection.exp_cmd_sn - 1) % (1 << 32),
                   "the window to close")
        # The answer to a ping comes after whatever the initiator wrongly had ready to send.
        connection.ping(ttt=7)
        wait_until(lambda: any(pdu.ttt == 7 for pdu in target.pdus(Op.NOP_OUT)), "the answer")
        assert sum(task.cdb[0] in WRITES for task in target.tasks) <= 2

        connection.window = 8
        connection.ping()
        finish()
    assert target.disk.data[:len(content)] == content
    assert len(target.connections) == 1


def test_stat_sn_wraps(node, scope, rng):
    class Wraps(Scripted):
        first_stat_sn = (1 << 32) - 40

    target = scope.serve(Wraps())
    content = rng.randbytes(256 * KIB)
    with connected(node.login(target.url)[1]) as disk:
        write_at_once(disk, content, 4 * KIB)()
        assert disk.pread(len(content), 0) == content
    [connection] = target.connections
    assert connection.stat_sn < 1000 and connection.received[-1].exp_stat_sn < 1000
