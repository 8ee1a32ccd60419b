"""After `on` a node can write and fence, whatever becomes of its sessions, paths and stored state."""

import json
import shutil

import pytest

from rig import faults
from rig.fencing import PREEMPT, Member, Witness, is_reserve_out, is_write, try_write
from rig.kinds import STOCK_LIO, on_targets
from rig.scripted import Scripted
from rig.scripted_reservations import ReservingDisk
from rig.system import wait_until

REGISTER_AND_MOVE = 7


def join(node, number, target, *options, **settings):
    member = Member(node, number, target, **{"plain_preempt": 1, **settings})
    member.login(*options)
    member.agent("on")
    return member


def reconnect(link, member):
    sessions = len(link.connections)
    link.cut()
    wait_until(lambda: len(link.connections) > sessions, "a new session")
    assert member.try_write() is None


def pr(member, action, *options):
    return member.node.json("pr", action, member.target.lun_url(1), *options)


def node_with_unrelated_isids(make_node, url, second_portal):
    """As release 0.1 stored them: each path's is random throughout."""
    node = make_node()
    node.run("pr", "read-keys", url, "--portal", second_portal)
    [file] = node.state_dir.glob("*.isid")
    state = json.loads(file.read_text())
    for path, isid in zip(state["paths"], ("80111111aaaa", "80222222bbbb"), strict=True):
        path["isid"] = isid
    file.write_text(json.dumps(state))
    return node


@on_targets(*STOCK_LIO)
def test_the_holder_uses_both_portals_of_one_group(make_target, make_node, make_proxy):
    target = make_target(portals=2)
    links = [make_proxy(portal, name=target.name, record=False) for portal in target.portals]
    holder = join(make_node(), 1, links[0], "--portal", links[1].portal)
    other = join(make_node(), 2, target)
    writes = [link.on(is_write, faults.edit(), every=1) for link in links]
    writer = holder.start_writing()
    wait_until(lambda: all(rule.hits > 20 for rule in writes), "writes on both paths")
    for link in links:
        link.refuse()
        link.cut()
        writer.assert_progress()
        holder.agent("off", other)
        assert other.try_write() == "EPERM"
        other.agent("on")
        link.restore()
        wait_until(lambda: {path["state"] for path in holder.status()["paths"]} == {"up"})
    writer.close()
    assert writer.error is None and holder.status()["alarms"] == []


@on_targets(*STOCK_LIO)
def test_with_unrelated_isids_the_reservation_moves_between_the_portals(
        make_target, make_node, make_proxy):
    target = make_target(portals=2)
    links = [make_proxy(portal, name=target.name, record=False) for portal in target.portals]
    moves = [link.on(is_reserve_out(REGISTER_AND_MOVE), faults.edit(), every=1) for link in links]
    holder, other = (
        join(node_with_unrelated_isids(make_node, way.lun_url(1), portal), number, way,
             "--portal", portal, aptpl=1)
        for number, way, portal in ((1, links[0], links[1].portal), (2, target, target.portals[1])))
    writer = holder.start_writing()

    for _ in range(2):
        [isid] = [entry["isid"] for entry in pr(holder, "full-status")["registrations"]
                  if entry["holder"]]
        lost = [path["isid"] for path in holder.status()["paths"]].index(isid)
        links[lost].refuse()
        links[lost].cut()
        writer.assert_progress()
        holder.agent("off", other)
        assert moves[1 - lost].hits == 1
        assert other.try_write() == "EPERM"
        assert Witness(target).reservation() == (holder.key, 5)
        other.agent("on")
        links[lost].restore()
        wait_until(lambda: holder.status()["paths"][lost]["state"] == "up", "the path to return")
        writer.assert_progress()
    writer.close()
    assert writer.error is None and holder.status()["alarms"] == []
    assert pr(holder, "capabilities")["aptpl_active"]

    writer = other.start_writing()
    other.agent("off", holder)  # which makes one of its two sessions the holder
    writer.assert_progress()
    writer.close()
    assert writer.error is None and holder.try_write() == "EPERM"
    pr(other, "release")
    assert Witness(target).reservation() is None


@on_targets("tgt", "lio", "scst", "spdk")
def test_reconnects_cost_neither_a_key_nor_the_reservation(kind, make_target, make_node, make_proxy):
    target = make_target()
    links = [make_proxy(target, record=False) for _ in range(2)]
    members = [join(make_node(), number, link) for number, link in enumerate(links, 1)]
    keyless = make_node().login(target.url)[1]
    preempts = links[0].on(is_reserve_out(PREEMPT), faults.edit(), every=1)
    for _ in range(3 if kind == "spdk" else 1):
        for link, member in zip(links, members):
            reconnect(link, member)
        assert try_write(keyless) == "EPERM"
    assert preempts.hits == (kind == "tgt")
    assert pr(members[1], "read-reservation")["reservation"]["key"] == hex(members[0].key)
    assert [member.status()["alarms"] for member in members] == [[], []]
    members[0].agent("off", members[1])
    assert [member.try_write() for member in members] == [None, "EPERM"]


@on_targets("spdk")
def test_a_session_that_spdk_takes_for_another_hosts_costs_that_host_nothing(make_target, make_node):
    target = make_target()
    members = [Member(make_node(), number, target, plain_preempt=1) for number in (1, 2)]
    said, before = "", []
    for _ in range(8):
        said += "".join(member.agent("on").stderr for member in members)
        keys = pr(members[0], "read-keys")["keys"]
        assert all(keys.count(key) >= before.count(key) for key in before)
        before = keys
    assert "for another host's" in said
    members[0].agent("off", members[1])
    assert set(pr(members[0], "read-keys")["keys"]) == {hex(members[0].key)}


@on_targets("lio", "scst", "spdk")
def test_on_takes_over_from_a_login_whose_state_is_lost(kind, make_target, make_node):
    target = make_target()
    holder, other = (join(make_node(), number, target) for number in (1, 2))
    holder.node.run("logout", target.url)
    shutil.rmtree(holder.node.state_dir)
    holder.login()
    holder.agent("on")
    assert (holder.try_write(), other.try_write()) == (None, None)
    if kind == "lio":
        assert Witness(target).registrations() == [holder.key, other.key]
    holder.agent("off", other)
    assert (holder.try_write(), other.try_write()) == (None, "EPERM")


def test_on_fails_where_a_login_with_this_name_and_another_key_shuts_it_out(lio, make_node):
    holder = join(make_node(), 1, lio)
    clone = Member(make_node(holder.node.name), 2, lio)
    clone.login()
    assert "neither write nor fence" in clone.agent("on", status=1).stderr
    assert "refuses its writes" in clone.status()["alarms"][0]
    clone.agent("monitor", status=1)
    assert holder.try_write() is None


@on_targets("lio", "scst")
def test_a_node_without_aptpl_leaves_it_on(make_target, make_node, make_proxy):
    target = make_target()
    link = make_proxy(target, record=False)
    plain = join(make_node(), 1, link)
    careful = join(make_node(), 2, target, aptpl=1)
    reconnect(link, plain)
    assert pr(careful, "capabilities")["aptpl_active"]
    plain.agent("on")
    assert pr(careful, "capabilities")["aptpl_active"]
    said = plain.node.run("pr", "register", link.lun_url(1), "--key", f"{plain.key:x}").stderr
    assert "APTPL is now off for every node" in said


def test_a_new_session_registers_with_the_aptpl_that_is_in_force(scope, make_node, make_proxy):
    target = scope.serve(Scripted(luns={1: ReservingDisk()}))
    link = make_proxy(target, record=False)
    plain = join(make_node(), 1, link)
    join(make_node(), 2, target, aptpl=1)
    reconnect(link, plain)
    assert list(target.disk.keys.values()).count(plain.key) == 2 and target.disk.aptpl


class TwoFaced(ReservingDisk):
    lies = None  # what the second portal lists

    def listed_keys(self, task):
        is_lying = self.lies is not None and task.connection.group == 2
        return self.lies if is_lying else super().listed_keys(task)


@pytest.mark.parametrize("has_forgotten_all", [False, True])
def test_a_path_that_denies_the_key_is_set_aside(scope, make_node, has_forgotten_all):
    target = scope.serve(Scripted(luns={1: TwoFaced()}, portals=2))
    member = join(make_node(), 1, target, "--portal", target.portals[1])
    other = join(make_node(), 2, target)
    target.disk.lies = [] if has_forgotten_all else [other.key]
    assert "set aside" in wait_until(lambda: member.status()["alarms"], "an alarm")[0]
    assert member.try_write() is None
    assert "portals list different keys" in member.agent("off", other, status=1).stderr
    assert "portals list different keys" in member.agent("monitor", status=1).stderr
    assert "portals list different keys" in member.agent("status", other, status=1).stderr

    target.disk.lies = None
    wait_until(lambda: not member.status()["alarms"], "the path to be taken back")
    member.agent("off", other)


@on_targets("tgt", "lio", "scst", "spdk")
@pytest.mark.parametrize("reserved", [False, True], ids=["idle", "reserved"])
def test_a_lack_of_preempt_and_abort_is_told_beforehand(kind, make_target, make_node, reserved):
    target = make_target()
    lacks = kind in ("tgt", "spdk")
    if reserved:
        member = Member(make_node(), 1, target)
        assert ("lacks PREEMPT AND ABORT" in member.agent("on").stderr) == lacks
        assert "PREEMPT" not in member.agent("on", plain_preempt=1).stderr
    report = make_node().json("doctor", target.lun_url(1), status=None)
    [finding] = [each for each in report["findings"] if each["check"] == "fencing"]
    assert ("neither PREEMPT AND ABORT" in str(finding)) == lacks
    assert ("untested" in str(finding)) == (reserved and not lacks)
