"""Habits of SCST and SPDK, played by the scripted target, since CI has neither of them."""

import struct

import pytest

from rig import faults
from rig.fencing import Member, try_write
from rig.kinds import on_targets
from rig.pdu import Op
from rig.scripted import HOLD, Check, Scripted
from rig.scripted_reservations import PREEMPT_ABORT, ReservingDisk
from rig.system import wait_until
from rig.two_paths import NEW, OLD, WRITE_10, Stranding, TwoPaths
from rig.volume import Volume

READ_FULL_STATUS = 3


class AnswersLoginsEarly(Scripted):
    """As SCST: the first write stays in the storage, and a login that reinstates its session is
    answered at once. Only that session's commands wait for the write to end."""

    def __init__(self):
        super().__init__()
        self.old_write, self.waiting, self._is_stored = None, [], False

    def on_command(self, task):
        if task.cdb[0] == WRITE_10 and not self.old_write:
            self.old_write = task
            return HOLD
        if self.old_write and not self._is_stored:
            self.waiting.append(task)
            return HOLD
        return super().on_command(task)

    def store_old_write(self):
        with self.lock:
            self.disk.execute(self.old_write)
            self._is_stored = True
            for task in self.waiting:
                task.finish(self.on_command)


def test_an_early_answer_to_a_login_is_no_proof(node, scope):
    target = scope.serve(AnswersLoginsEarly())
    volume = Volume(node, target.url, "--shared", "--proof-wait", "forever")
    write = volume.start_write(OLD)
    wait_until(lambda: target.old_write)
    target.cut()
    wait_until(lambda: target.waiting, "a command on the new session")
    volume.wait_for_log("ends an earlier session")
    assert volume.lun()["guarded"] == 1 and not volume.is_done(write)
    assert WRITE_10 not in [task.cdb[0] for task in target.waiting]

    target.store_old_write()
    volume.finish(write)
    volume.nbd.pwrite(NEW, 0)
    volume.wait_for(guarded=0)
    assert target.disk.data[:4096] == NEW


def check_late_write_is_repaired(volume):
    volume.nbd.pwrite(NEW, 0)
    volume.nbd.flush()
    volume.release_stranded()
    wait_until(lambda: volume.counter("late_writes_repaired") == 1, "the old write to land")
    assert volume.target.disk.data[:4096] == NEW


def test_a_reset_that_leaves_a_write_waiting_for_its_data(node, scope, make_proxy):
    """As SPDK's does, while it says "complete"."""
    target = scope.serve(Scripted(portals=2))
    target.on_management = lambda connection, request: 0
    volume = TwoPaths(node, target, make_proxy, "--lun-reset", "--set", "ImmediateData=No")
    volume.finish(volume.strand_write())
    wait_until(lambda: volume.counter("failover_resets") == 1)
    check_late_write_is_repaired(volume)


def test_a_login_that_ends_no_old_session(node, scope, make_proxy):
    target = scope.serve(Scripted())
    target.allows_duplicate_isids = True
    volume = Stranding(node, target, [make_proxy(target)])
    volume.finish(volume.strand_write(refuse=False))
    volume.wait_for_log("does not end an earlier session")
    check_late_write_is_repaired(volume)


def check_level_that_heals_nothing(node, proxy, level):
    volume = Volume(node, proxy.url, "--erl", level, "--recovery-timeout", 2)
    assert proxy.connections[0].granted["ErrorRecoveryLevel"] == str(level)
    volume.nbd.pwrite(NEW * 64, 0)
    for fault in (faults.damage_data, faults.cut, faults.damage_data):
        rule = proxy.on(Op.DATA_IN, fault)
        assert volume.nbd.pread(64 * len(NEW), 0) == NEW * 64 and rule.hits
    assert proxy.pdus(Op.SNACK) and volume.counter("session_reinstatements") >= 2
    assert "ignores SNACKs" in node.log()


@pytest.mark.parametrize("level", [1, 2])
def test_a_level_that_is_granted_while_snacks_are_ignored(node, scope, make_proxy, level):
    target = scope.serve(Scripted(keys={"ErrorRecoveryLevel": level}))
    target.on_pdu = lambda connection, pdu: pdu.op == Op.SNACK
    check_level_that_heals_nothing(node, make_proxy(target), level)


@on_targets("spdk")
@pytest.mark.parametrize("level", [1, 2])
def test_spdk_grants_a_level_and_heals_nothing(node, make_target, make_proxy, level):
    target = make_target(options={"error_recovery_level": level})
    check_level_that_heals_nothing(node, make_proxy(target), level)


class SparesNoSender(ReservingDisk):
    """As SPDK: no PREEMPT AND ABORT. As on any ReservingDisk, a PREEMPT of the sender's own key takes
    the sender's registration and reservation too."""

    def persistent_reserve_out(self, task):
        if task.cdb[1] == PREEMPT_ABORT:
            raise Check(0x05, 0x24)
        super().persistent_reserve_out(task)


class ReversesIsids(ReservingDisk):
    """As SCST: a registration outlives its session, and READ FULL STATUS has each ISID backwards."""

    def execute(self, task):
        for old in [each for each in self.keys if each.nexus == task.connection.nexus]:
            self.keys[task.connection] = self.keys.pop(old)
            self.holder = task.connection if self.holder is old else self.holder
        return super().execute(task)

    def persistent_reserve_in(self, task):
        if task.cdb[1] != READ_FULL_STATUS:
            return super().persistent_reserve_in(task)
        body = b"".join(map(self._descriptor, self.keys))
        return struct.pack(">II", self.generation, len(body)) + body

    def _descriptor(self, session):
        name = f"{session.initiator},i,0x{session.isid.to_bytes(6, 'little').hex()}\0".encode()
        name += bytes(-len(name) % 4)
        transport_id = struct.pack(">BxH", 0x45, len(name)) + name
        holds = session is self.holder
        return struct.pack(">Q4xBB4xHI", self.keys[session], holds, 5 * holds, session.group,
                           len(transport_id)) + transport_id


@pytest.mark.parametrize("disk", [SparesNoSender, ReversesIsids])
def test_a_reconnect_of_the_holder_keeps_the_reservation(scope, make_node, make_proxy, disk):
    target = scope.serve(Scripted(luns={1: disk()}))
    link = make_proxy(target)
    holder, other = (Member(make_node(), number, way, plain_preempt=1)
                     for number, way in ((1, link), (2, target)))
    for member in (holder, other):
        member.login()
        member.agent("on")
    keyless = make_node().login(target.url)[1]

    link.cut()
    assert [holder.try_write(), other.try_write(), try_write(keyless)] == [None, None, "EPERM"]
    assert len(link.connections) > 1 and not holder.status()["alarms"]
    holder.agent("off", other)
    assert [holder.try_write(), other.try_write(), try_write(keyless)] == [None, "EPERM", "EPERM"]
