"""Fencing nodes that are writing, on LIO with PREEMPT AND ABORT and on tgt with plain PREEMPT."""

import collections
import signal

import pytest

from rig import faults
from rig.fencing import (PREEMPT, PREEMPT_ABORT, REGISTER_IGNORE, Member, Witness, is_reserve_out,
                         is_write, lun_status)
from rig.system import wait_until
from rig.target import Disk

LUNS = (1, 2, 3)


class Site:
    """A target of either kind, and the members of a cluster on it."""

    def __init__(self, kind, request):
        self.kind, self._request = kind, request
        self.target = self.witness = None
        self._count = 0

    def start(self, **options):
        if self.kind == "tgt":
            options["keys"] = {"DefaultTime2Wait": 0}
        else:
            options["erl"] = 1  # at level 2, LIO can crash when a fenced node's write is reassigned
        self.target = self._request.getfixturevalue(f"make_{self.kind}")(**options)
        self.witness = Witness(self.target)
        return self.target

    def member(self, through=None, luns=(1,)):
        self._count += 1
        node = self._request.getfixturevalue("make_node")()
        return Member(node, self._count, through or self.target, luns,
                      plain_preempt=int(self.kind == "tgt"))

    def join(self, *options, **settings):
        member = self.member(**settings)
        member.login(*options)
        member.agent("on")
        return member


@pytest.fixture(params=[pytest.param("lio", marks=pytest.mark.guest), "tgt"])
def site(request):
    return Site(request.param, request)


def assert_fenced(member):
    assert member.try_write() == "EPERM"
    assert lun_status(member.node)["state"] == "fenced"


@pytest.mark.parametrize("size", [2, 3])
def test_no_write_of_the_victim_lands(site, make_proxy, size):
    target = site.start()
    link, watched = make_proxy(target, record=False), make_proxy(target, record=False)
    victim = site.join(through=link)  # so it holds the reservation
    survivors = [site.join(through=watched) for _ in range(size - 1)]
    writers = [member.start_writing() for member in survivors]
    doomed = victim.start_writing()

    aborts = watched.on(is_reserve_out(PREEMPT_ABORT), faults.edit(), every=1)
    survivors[0].agent("off", victim)
    frozen = victim.area(target.disk)
    assert aborts.hits == 1
    assert site.witness.keys() == {member.key for member in survivors}
    assert site.witness.reservation() == (survivors[0].key, 5)
    survivors[-1].agent("status", victim, status=2)
    assert "fenced already" in survivors[-1].agent("off", victim).stderr

    doomed.join(60)
    assert doomed.error == "EPERM"
    assert "fenced" in victim.node.run("status").stdout
    wait_until(lambda: "this node is fenced" in victim.node.log())

    sessions = len(link.connections)
    link.cut()
    wait_until(lambda: len(link.connections) > sessions, "the victim to reconnect")
    assert_fenced(victim)
    victim.node.kill()
    victim.login()
    assert_fenced(victim)
    assert "this node is fenced" in victim.agent("off", survivors[0], status=1).stderr

    assert victim.key not in site.witness.keys()
    assert victim.area(target.disk) == frozen
    for writer in writers:
        writer.assert_progress()

    victim.agent("on")
    assert victim.try_write() is None
    assert victim.area(target.disk) != frozen
    survivors[0].agent("status", victim, status=0)
    for writer in writers:
        writer.close()
        assert writer.error is None


@pytest.mark.parametrize("absence", ["cut off", "killed"])
def test_a_victim_that_was_away_comes_back_fenced(site, make_proxy, absence):
    target = site.start()
    link = make_proxy(target, record=False)
    survivor, victim = site.join(), site.join(through=link)
    doomed = victim.start_writing()
    link.black_hole()
    if absence == "killed":
        victim.node.kill()
    else:
        wait_until(lambda: lun_status(victim.node)["in_flight"] + lun_status(victim.node)["held"])

    survivor.agent("off", victim)
    frozen = victim.area(target.disk)
    registers = link.on(is_reserve_out(), faults.edit(), every=1)
    link.restore()  # the writes that were under way now reach the target
    if absence == "killed":
        victim.login()
    else:
        link.cut()
    doomed.join(60)
    assert doomed.error
    assert_fenced(victim)
    assert registers.hits == 0
    assert site.witness.keys() == {survivor.key}
    assert victim.area(target.disk) == frozen


def test_fencing_stops_both_paths(site, make_proxy):
    target = site.start(**({"groups": 2} if site.kind == "lio" else {"portals": 2}))
    links = [make_proxy(portal, name=target.name, record=False) for portal in target.portals]
    survivor = site.join()
    links[1].refuse()
    victim = site.join("--portal", links[1].portal, through=links[0])
    assert site.witness.registrations().count(victim.key) == 1

    links[1].restore()
    wait_until(lambda: site.witness.registrations().count(victim.key) == 2, "the new path's key")
    writes = [link.on(is_write, faults.edit(), every=1) for link in links]
    doomed = victim.start_writing()
    wait_until(lambda: all(rule.hits for rule in writes), "writes on both paths")

    survivor.agent("off", victim)
    frozen = victim.area(target.disk)
    doomed.join(60)
    assert doomed.error == "EPERM"
    for link in links:
        sessions = len(link.connections)
        link.cut()
        wait_until(lambda: len(link.connections) > sessions, "the path to reconnect")
        assert_fenced(victim)
    assert site.witness.keys() == {survivor.key}
    assert victim.area(target.disk) == frozen

    victim.agent("on")
    wait_until(lambda: site.witness.registrations().count(victim.key) >= 2, "both paths' keys")
    assert victim.try_write() is None


def test_a_register_that_was_delayed_on_a_dead_path_does_not_unfence(site, make_proxy):
    target = site.start(**({"groups": 2} if site.kind == "lio" else {"portals": 2}))
    links = [make_proxy(portal, name=target.name) for portal in target.portals]
    survivor = site.join()
    links[1].refuse()
    victim = site.join("--portal", links[1].portal, "--set", "ImmediateData=Yes",
                       "--quirk", "lio-immediate-data=off", through=links[0])
    stray = links[1].on(is_reserve_out(REGISTER_IGNORE), faults.stall)
    links[1].restore()
    wait_until(lambda: stray.hits, "the new path's REGISTER")
    links[1].refuse()
    links[1].cut(tell_target=False)
    wait_until(lambda: victim.status()["paths"][1]["state"] == "down", "the path to fail")
    victim.node.run("pr", "read-keys", links[0].lun_url(1))

    victim.node.signal(signal.SIGSTOP, "holdfast")  # so that it cannot see its key missing
    survivor.agent("off", victim)
    links[1].release()
    wait_until(lambda: victim.key in site.witness.keys(), "the REGISTER to list the key again")
    victim.node.signal(signal.SIGCONT, "holdfast")
    assert_fenced(victim)
    links[1].restore()
    wait_until(lambda: victim.status()["paths"][1]["state"] == "up", "the path to return")
    assert_fenced(victim)
    if site.kind == "lio":  # tgt keeps the registration of a dead session, which nobody can use
        wait_until(lambda: site.witness.keys() == {survivor.key}, "the key to be taken away")


def duel(site, rng, rounds, logged_in):
    """A round is close when the loser, too, had found its own key in place and begun to preempt."""
    site.start(luns={lun: Disk() for lun in LUNS})
    members = [site.member(luns=LUNS), site.member(luns=LUNS[::-1])]
    if logged_in:
        for member in members:
            member.login()
    outcomes = collections.Counter()
    for _ in range(rounds):
        for member in members:
            member.agent("on")
        agents = [member.ready_agent("off", other) for member, other in zip(members, members[::-1])]
        for agent in rng.sample(agents, 2):
            agent.stdin.close()
        codes = [agent.wait(120) for agent in agents]
        messages = [agent.stderr.read() for agent in agents]
        assert sorted(codes) == [0, 1], messages

        winner, loser = members[codes.index(0)], members[codes.index(1)]
        for lun in LUNS:
            assert site.witness.keys(lun) == {winner.key}
            assert site.witness.reservation(lun) == (winner.key, 5)
            if logged_in:
                assert (winner.try_write(lun), loser.try_write(lun)) == (None, "EPERM")
        outcomes[f"node {codes.index(0) + 1} won"] += 1
        outcomes["close"] += "PREEMPT" in messages[codes.index(1)]
    print(f"{rounds} duels on {site.kind}: {dict(outcomes)}")


@pytest.mark.parametrize("logged_in", [True, False], ids=["logged in", "without a login"])
def test_a_duel_leaves_one_survivor(site, rng, logged_in):
    duel(site, rng, 3, logged_in)


@pytest.mark.soak
@pytest.mark.parametrize("logged_in", [True, False], ids=["logged in", "without a login"])
def test_a_hundred_duels(site, rng, logged_in):
    duel(site, rng, 100, logged_in)


def test_the_loser_of_the_first_disk_goes_no_further(site, make_proxy):
    """The closest of duels: the loser's preempt is on the wire while the winner's runs."""
    target = site.start(luns={lun: Disk() for lun in LUNS})
    link = make_proxy(target)
    winner, loser = site.join(luns=LUNS), site.join(through=link, luns=LUNS[::-1])
    action = PREEMPT if site.kind == "tgt" else PREEMPT_ABORT
    before = len(link.pdus(is_reserve_out()))
    held = link.on(is_reserve_out(action), faults.stall)
    agent = loser.ready_agent("off", winner)
    agent.stdin.close()
    wait_until(lambda: held.hits, "the loser's preempt")

    winner.agent("off", loser)
    link.release()
    assert agent.wait(120) == 1
    assert "fenced" in agent.stderr.read()
    assert all(site.witness.keys(lun) == {winner.key} for lun in LUNS)
    sent = link.pdus(is_reserve_out())[before:]
    assert len({pdu.lun for pdu in sent}) == 1
    assert {pdu.cdb[1] for pdu in sent} <= {PREEMPT, PREEMPT_ABORT}


def test_a_preempt_that_races_with_a_relogin_holds(make_tgt, make_proxy, make_node):
    target = make_tgt(keys={"DefaultTime2Wait": 0})
    link = make_proxy(target)
    survivor = Member(make_node(), 1, target, plain_preempt=1)
    victim = Member(make_node(), 2, link)
    victim.login()
    survivor.agent("on")
    victim.agent("on")
    doomed = victim.start_writing()

    held = link.on(is_reserve_out(REGISTER_IGNORE), faults.stall)
    link.cut()
    wait_until(lambda: held.hits, "the victim to register its new session")
    survivor.agent("off", victim)
    frozen = victim.area(target.disk)
    link.release()

    doomed.join(60)
    assert doomed.error == "EPERM"
    wait_until(lambda: Witness(target).keys() == {survivor.key}, "the victim to withdraw its key")
    wait_until(lambda: "preempted while a new session registered" in victim.node.log())
    assert victim.area(target.disk) == frozen


def test_a_target_restart_unfences_nobody(site):
    target = site.start()
    survivor, victim = site.join(), site.join()
    victim.node.kill()
    survivor.agent("off", victim)
    target.restart()
    victim.login()

    for member in (victim, survivor):
        assert "vanished" in wait_until(lambda: member.status()["alarms"], "an alarm")[0]
        assert_fenced(member)
    assert site.witness.keys() == set()
    survivor.agent("on")
    assert (survivor.try_write(), victim.try_write()) == (None, "EPERM")


def test_aptpl_carries_the_fence_through_a_restart(make_lio, make_node):
    nodes = [make_node(), make_node()]
    target = make_lio(acls=[node.name for node in nodes])
    survivor, victim = (Member(node, number, target, aptpl=1) for number, node in enumerate(nodes))
    for member in (survivor, victim):
        member.login()
        member.agent("on")
    survivor.agent("off", victim)
    target.restart()

    assert (survivor.try_write(), victim.try_write()) == (None, "EPERM")
    assert survivor.status()["alarms"] == []
    assert survivor.node.json("pr", "read-keys", target.lun_url(1))["keys"] == [hex(survivor.key)]
