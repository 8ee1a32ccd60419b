"""Safety rule 2 on real targets: an old write is proven dead, or else guarded."""

import statistics
import time

import pytest

from rig import faults
from rig.kinds import on_targets
from rig.pdu import Op
from rig.scripted import HOLD, Scripted
from rig.system import wait_until
from rig.target import Disk
from rig.two_paths import NEW, OLD, WRITE_10, Stranding, TwoPaths
from rig.volume import Volume, fails_with

INQUIRY, COMPARE_AND_WRITE, LUN_RESET = 0x12, 0x89, 5
all_targets = on_targets("tgt", "lio", "scst", "spdk")


@pytest.fixture
def apart(kind, make_target, make_proxy):
    """A target, and proxies to two of its portals where a login through one ends nothing on the
    other: two gateways that both say group 1, or two portal groups."""
    if kind == "tgt":
        first = make_target()
        second = make_target(name=first.name,
                             luns={1: Disk(serial=first.disk.serial, path=first.disk.path)})
        return first, [make_proxy(first), make_proxy(second)]
    if kind == "scst":
        pair = make_target(controllers=2)
        return pair, [pair.controller_proxy(make_proxy, number) for number in (1, 2)]
    # Above level 0, its default, LIO gets no immediate data.
    target = make_target(groups=2, **({"erl": 0} if kind == "lio" else {}))
    return target, [make_proxy(portal, name=target.name) for portal in target.portals]


def resets(volume):
    return [pdu for proxy in volume.proxies for pdu in proxy.pdus(Op.TMF, function=LUN_RESET)]


def overwrite(volume):
    volume.nbd.pwrite(NEW, 0)
    volume.nbd.flush()
    assert volume.target.disk.read(0, 4096) == NEW


def assert_repaired(volume):
    wait_until(lambda: volume.counter("late_writes_repaired") == 1, "the old write to be noticed")
    volume.nbd.flush()
    assert volume.target.disk.read(0, 4096) == NEW == volume.nbd.pread(4096, 0)
    assert "landed on newer data" in volume.node.log() and not resets(volume)


@all_targets
def test_without_proof_a_late_write_is_repaired(node, apart):
    volume = Stranding(node, *apart)
    volume.finish(volume.strand_write())
    assert volume.writes(0)[0].data == OLD, "it should have gone as immediate data"
    overwrite(volume)
    assert volume.lun()["guarded"] == 1
    volume.release_stranded(hang_up=False)
    assert_repaired(volume)
    assert volume.commands(1, COMPARE_AND_WRITE)
    volume.proxies[0].restore()
    volume.wait_for(guarded=0)


@all_targets
def test_a_shared_lun_waits_and_then_only_reports(node, apart):
    volume = Stranding(node, *apart, "--shared", "--proof-wait", 1)
    write = volume.strand_write()
    volume.finish(write)
    stranded, = volume.writes(0)
    assert volume.writes(1)[0].time >= stranded.time + 1
    assert volume.counter("proof_waits_expired") == 1
    overwrite(volume)
    volume.release_stranded(hang_up=False)
    wait_until(lambda: volume.counter("late_writes_unrepaired") == 1)
    with fails_with("EIO"):
        volume.nbd.pread(4096, 0)
    with fails_with("EIO"):
        volume.nbd.flush()
    assert volume.target.disk.read(0, 4096) == OLD and not resets(volume)


@all_targets
@pytest.mark.parametrize("immediate", ["Yes", "No"])
def test_a_login_through_another_portal_of_the_group_is_proof(node, make_target, make_proxy, immediate):
    volume = TwoPaths(node, make_target(portals=2), make_proxy, "--shared", "--proof-wait", "forever",
                      "--set", f"ImmediateData={immediate}")
    volume.wait_for_log("ends an earlier session")
    volume.finish(volume.strand_write())
    isid = volume.stranded.pdus[0].isid
    probe, = (each for each in volume.proxies[1].connections if each.pdus[0].isid == isid)
    inquiry, = (pdu for pdu in probe.pdus if pdu.op == Op.COMMAND)
    assert inquiry.cdb[0] == INQUIRY and inquiry.time < volume.writes(1)[0].time
    overwrite(volume)
    volume.release_stranded()
    wait_until(lambda: volume.stranded.to_initiator.ended, "the target to end the dead connection")
    assert volume.target.disk.read(0, 4096) == NEW
    assert volume.counter("failover_logins") == 1 and volume.lun()["guarded"] == 0


def cut_with_a_write_in_the_storage(node, make_target, make_proxy, *arguments):
    target = make_target(luns={1: Disk(slow=True)})
    volume = Stranding(node, target, [make_proxy(target)], *arguments)
    target.disk.hold_next_write()
    write = volume.start_write(OLD)
    wait_until(target.disk.is_holding)
    volume.proxies[0].cut()
    return volume, write


@on_targets("lio", "scst")
@pytest.mark.parametrize("arguments", [[], ["--shared"]], ids=["alone", "shared"])
def test_a_write_inside_slow_storage_is_waited_for(node, make_target, make_proxy, arguments):
    volume, write = cut_with_a_write_in_the_storage(node, make_target, make_proxy, *arguments)
    try:
        wait_until(lambda: len(volume.proxies[0].connections) > 1, "a new login")
        time.sleep(2)
        assert not volume.is_done(write) and volume.lun()["guarded"] == 1
    finally:
        volume.target.disk.release()
    volume.finish(write)
    overwrite(volume)
    volume.wait_for(guarded=0)


@on_targets("spdk")
def test_a_target_that_allows_an_isid_twice_gives_no_proof(node, make_target, make_proxy):
    target = make_target(options={"allow_duplicated_isid": True})
    volume = Stranding(node, target, [make_proxy(target)])
    volume.finish(volume.strand_write(refuse=False))
    volume.wait_for_log("does not end an earlier session")
    overwrite(volume)
    volume.release_stranded()
    assert_repaired(volume)


@on_targets("lio", "spdk")
def test_a_reset_on_request_is_no_proof(node, apart, kind):
    volume = Stranding(node, *apart, "--lun-reset")
    volume.finish(volume.strand_write())
    wait_until(lambda: volume.counter("failover_resets") == 1)
    assert len(resets(volume)) == 1 and volume.lun()["guarded"] == 1
    overwrite(volume)
    volume.release_stranded()
    if kind == "lio":  # the reset leaves a unit attention for the dead session too
        wait_until(lambda: any(pdu.op == Op.RESPONSE and pdu.status == 2 for pdu in volume.stranded.pdus))
    else:
        wait_until(lambda: volume.counter("late_writes_repaired") == 1, "the write to outlive the reset")
    assert volume.nbd.pread(4096, 0) == NEW


def test_a_write_that_sent_no_data_needs_no_proof(node, make_lio, make_proxy):
    volume = TwoPaths(node, make_lio(groups=2), make_proxy, "--shared", "--proof-wait", "forever",
                      "--set", "ImmediateData=No", "--set", "InitialR2T=Yes")
    proxy = volume.proxies[0]
    rule = proxy.on(lambda pdu: pdu.op == Op.COMMAND and pdu.writes, faults.stall)
    write = volume.start_write(OLD)
    wait_until(lambda: rule.hits)
    proxy.refuse()
    proxy.cut(tell_target=False)
    volume.finish(write)
    assert not [pdu for pdu in proxy.pdus(Op.DATA_OUT) if pdu.data[:8] == OLD[:8]]
    assert volume.counter("writes_guarded") == 0


class Renumbered(Scripted):
    """Comes back from a restart with another portal group tag."""

    tag, holding = 257, True

    def on_login(self, connection, request, keys, reply):
        if "TargetPortalGroupTag" in reply:
            reply["TargetPortalGroupTag"] = self.tag

    def on_command(self, task):
        return HOLD if self.holding and task.cdb[0] == WRITE_10 else super().on_command(task)


@pytest.mark.parametrize("arguments", [[], ["--shared", "--proof-wait", 0.5]], ids=["alone", "shared"])
def test_a_changed_portal_group_tag_holds_no_write_for_ever(node, scope, arguments):
    target = scope.serve(Renumbered())
    volume = Volume(node, target.url, *arguments)
    write = volume.start_write(OLD)
    wait_until(lambda: any(task.cdb[0] == WRITE_10 for task in target.tasks))
    target.stop()
    target.tag, target.holding = 258, False
    target.start()
    volume.finish(write)
    assert volume.lun()["guarded"] == 1 and "another portal group" in node.log()
    assert "never proven dead" in volume.logout().stderr


@pytest.mark.soak
@all_targets
@pytest.mark.parametrize("fault", ["reset", "silent"])
def test_report_the_failover_pause(node, apart, kind, fault, capsys):
    """The longest that any of 8 parallel writes takes, in each of 5 failovers."""
    ping_timeout, pauses = 5, []
    volume = Stranding(node, *apart, "--ping-timeout", ping_timeout)
    for turn in range(5):
        proxy = volume.proxies[turn % 2]
        if fault == "reset":
            proxy.refuse()
        strike = faults.cut if fault == "reset" else lambda pdu: pdu.connection.proxy.black_hole()
        rule = proxy.on(lambda pdu: pdu.op == Op.COMMAND and pdu.writes, strike, skip=20)
        batch = 0
        while not rule.hits:
            batch += 1
            began = time.monotonic()
            writes = [volume.start_write(bytes([1 + batch % 250]) * 4096, 4096 * i) for i in range(8)]
            while volume.nbd.aio_in_flight():
                volume.nbd.poll(-1)
            assert all(volume.is_done(write) for write in writes)
        pauses.append(time.monotonic() - began)
        proxy.restore()
        volume.wait_for(guarded=0)
    assert volume.counter("writes_guarded") >= 5 and not resets(volume)
    with capsys.disabled():
        print(f"\n{kind}, {fault} link, ping timeout {ping_timeout} s: median "
              f"{statistics.median(pauses):.2f} s, longest {max(pauses):.2f} s")
