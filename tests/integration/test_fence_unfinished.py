"""A key is gone as soon as a fence begins, but `off` succeeds only once that fence has ended."""

import contextlib
import subprocess

import nbd
import pytest

from rig import faults
from rig.fencing import BLOCK, PREEMPT_ABORT, Member, Witness, is_reserve_out
from rig.kinds import on_targets
from rig.nbd_clients import connected
from rig.scripted import Scripted
from rig.scripted_reservations import ReservingDisk
from rig.system import wait_until
from rig.target import Disk


def cluster(target, make_node, count):
    """The first node holds the reservation."""
    members = [Member(make_node(), number, target) for number in range(1, count + 1)]
    for member in members:
        member.login()
        member.agent("on")
    return members


@contextlib.contextmanager
def write_in_the_storage(victim):
    disk = victim.target.disk
    disk.hold_next_write()
    with connected(victim.uris[1]) as handle:
        try:
            handle.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(b"v" * BLOCK)), 0)
            wait_until(lambda: handle.poll(20) is not None and disk.is_holding(), "the write")
            yield
        finally:
            disk.release()


def start_waiting_fence(member, victim):
    agent = member.ready_agent("off", victim)
    agent.stdin.close()
    with pytest.raises(subprocess.TimeoutExpired):
        agent.wait(2)
    return agent


@on_targets("lio", "scst")
def test_a_fence_of_the_holder_waits_for_its_write_on_every_node(kind, make_target, make_node):
    target = make_target(luns={1: Disk(slow=True)})
    victim, second, first = cluster(target, make_node, 3)
    second.agent("monitor")
    with write_in_the_storage(victim):
        agents = [start_waiting_fence(first, victim)]
        if kind == "lio":
            wait_until(lambda: second.node.log().count("lists 2 registrations") == 2, "the key to go")
            for action in ("off", "status"):
                assert "has not counted" in second.agent(action, victim, status=1).stderr
        else:  # SCST starts no command meanwhile
            agents.append(start_waiting_fence(second, victim))
    for agent in agents:
        assert agent.wait(60) == 0, agent.stderr.read()
    second.agent("off", victim)


@on_targets("lio", "scst")
def test_a_fence_by_the_holder_waits_for_the_victims_write(kind, make_target, make_node):
    target = make_target(luns={1: Disk(slow=True)})
    holder, victim, other = cluster(target, make_node, 3)
    with write_in_the_storage(victim):
        if kind == "lio":
            assert "fence from that node" in other.agent("off", victim, status=1, require_abort=1).stderr
        writer = other.start_writing()
        agent = start_waiting_fence(holder, victim)
    assert (agent.wait(60), "may still land" in agent.stderr.read()) == (0, False)
    writer.assert_progress()
    writer.close()
    assert Witness(target).reservation() == (holder.key, 5)
    assert (holder.try_write(), victim.try_write()) == (None, "EPERM")
    assert ("may still land" in other.agent("off", victim).stderr) == (kind == "lio")


@pytest.mark.parametrize("leaver", [0, 1], ids=["the holder", "another"])
def test_a_node_that_unregistered_on_lio_counts_as_fenced(lio, make_node, leaver):
    members = [Member(make_node(), number, lio) for number in (1, 2)]
    for member in members:
        member.agent("on")
    stayer = members[1 - leaver]
    stayer.agent("monitor")
    members[leaver].node.run("pr", "unregister", lio.lun_url(1))
    stayer.agent("off", members[leaver])


def test_an_unanswered_abort_outlasts_the_login(scope, make_node, make_proxy):
    target = scope.serve(Scripted(luns={1: ReservingDisk()}))
    lost = make_proxy(target, host="127.0.0.2")
    survivor, victim = Member(make_node(), 1, lost), Member(make_node(), 2, target)
    options = ("--portal", target.portal, "--timeout", "2", "--trust-wwid")
    survivor.login(*options)
    for member in (survivor, victim):
        member.agent("on")

    lost.on(is_reserve_out(PREEMPT_ABORT), faults.black_hole)
    agent = survivor.ready_agent("off", victim)
    agent.stdin.close()
    wait_until(lambda: "0x6c9d0002 begins" in survivor.node.log(), "the fence to begin")
    agent.kill()
    [stored] = survivor.node.state_dir.glob("*.keys")
    wait_until(lambda: '"unanswered":true' in stored.read_text().replace(" ", ""), "its record")
    lost.refuse()
    survivor.node.kill()
    survivor.login(*options)
    assert "abort-pending" in survivor.node.json("pr", "read-keys", lost.lun_url(1))["findings"]

    lost.restore(release=False)
    wait_until(lambda: "0x6c9d0002 has ended" in survivor.node.log(), "the path to end the doubt")
