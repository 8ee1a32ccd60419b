"""`off`, `status` and `monitor` succeed only on evidence."""

import json
import shutil
import signal
import threading

import nbd
import pytest

from rig import faults
from rig.fencing import BLOCK, Member, Witness
from rig.kinds import on_targets
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.scripted import HOLD, Scripted
from rig.scripted_reservations import ReservingDisk
from rig.system import wait_until

MISFIT = "do not fit the cluster"


@pytest.fixture
def tgt(make_tgt):
    return make_tgt(keys={"DefaultTime2Wait": 0})


def pair(make_node, target, nodes=None, **settings):
    members = [Member(node, number, target, **settings)
               for number, node in enumerate(nodes or (make_node(), make_node()), 1)]
    for member in members:
        member.login()
        member.agent("on")
    return members


@pytest.mark.parametrize("survivor_is", ["running", "not logged in"])
def test_a_key_that_is_not_back_after_a_restart_is_not_fenced(lio, make_node, survivor_is):
    survivor, victim = (Member(make_node(), number, lio, aptpl=1) for number in (1, 2))
    if survivor_is == "running":
        survivor.login()
    survivor.agent("on")
    survivor.agent("off", victim)  # which has never registered
    victim.login()
    victim.agent("on")
    victim.node.signal(signal.SIGSTOP)
    lio.restart()
    for action in ("off", "status"):
        assert "has restarted" in survivor.agent(action, victim, status=1).stderr

    victim.node.signal(signal.SIGCONT)
    assert victim.try_write() is None
    for _ in range(2):
        survivor.agent("off", victim)
    assert victim.try_write() == "EPERM"


@pytest.mark.parametrize("first_back", ["survivor", "newcomer"])
def test_a_new_node_does_not_hide_a_restart(lio, make_node, first_back):
    survivor, victim, newcomer = (Member(make_node(), number, lio, aptpl=1) for number in (1, 2, 3))
    survivor.agent("on")
    victim.agent("on")
    if first_back == "newcomer":
        survivor.agent("monitor")  # and so has seen the victim's key
    lio.restart()
    if first_back == "survivor":
        survivor.node.run("luns", lio.url)  # which brings its key back, and reads no keys
    for _ in range(4):
        newcomer.agent("on")
    assert "restarted" in survivor.agent("off", victim, status=1).stderr
    if first_back == "survivor":
        assert "may have restarted" in newcomer.agent("off", victim, status=1).stderr


@on_targets("lio", "scst")
def test_a_target_that_restores_every_key_at_its_start_leaves_no_doubt(kind, make_target, make_node):
    nodes = [make_node(), make_node()]
    target = make_target(**({"acls": [node.name for node in nodes]} if kind == "lio" else {}))
    survivor, victim = pair(make_node, target, nodes, aptpl=1)
    survivor.agent("off", victim)
    target.restart()
    assert survivor.node.json("pr", "read-keys", target.lun_url(1))["history"]["restarted"]
    survivor.agent("off", victim)
    survivor.agent("off", Member(None, 3, target))
    assert victim.try_write() == "EPERM"


class Cluster:
    """Nodes that go by their names. With `running`, each asks a stand-in for its corosync."""

    def __init__(self, make_node, target, folder, names, running=False, **settings):
        self.make_node, self.target, self.folder = make_node, target, folder
        self.running, self.settings, self.nodes = running, settings, {}
        self.names = names.split()

    def _source(self, name):
        path = self.folder / "source"
        if not self.running:
            nodes = "".join(f"node {{\nname: {each}\n}}\n" for each in self.names)
            path.write_text(f"totem {{\ncluster_name: mycluster\n}}\nnodelist {{\n{nodes}}}\n")
            return {"corosync_conf": path}
        lines = ["totem.cluster_name (str) = mycluster",
                 f"nodelist.local_node_pos (u32) = {self.names.index(name)}",
                 *(f"nodelist.node.{at}.name (str) = {each}" for at, each in enumerate(self.names))]
        path.write_text("#!/bin/sh\ncat <<END\n" + "\n".join(lines) + "\nEND\n")
        path.chmod(0o755)
        return {"corosync_cmap_path": path}

    def agent(self, name, action, subject=None, status=0, source=None, **settings):
        __tracebackhide__ = True
        if name not in self.nodes:
            self.nodes[name] = self.make_node()
        lines = {"action": action, "plug": subject or name, "devices": self.target.lun_url(1),
                 "plain_preempt": 1, **(source or self._source(name)), **self.settings, **settings}
        text = "".join(f"{key}={value}\n" for key, value in lines.items())
        return self.nodes[name].fence(input=text, status=status).stderr

    def unfence(self, names):
        for name in names.split():
            self.agent(name, "on")


@pytest.mark.parametrize("unfenced, later, fencer, victim", [
    ("a b c", "b c", "c", "b"),
    ("a c", "a c", "a", "c"),
    ("a b c", "a c d", "a", "c"),
    ("a b c", "a c b", "a", "b"),
], ids=["the first left", "one left that had no key", "one was replaced", "two changed places"])
def test_positions_that_have_shifted_fence_nobody(make_node, tgt, scratch, unfenced, later, fencer,
                                                  victim):
    cluster = Cluster(make_node, tgt, scratch, "a b c")
    cluster.unfence(unfenced)
    keys = Witness(tgt).keys()
    cluster.names = later.split()
    for action in ("off", "monitor"):
        assert MISFIT in cluster.agent(fencer, action, victim, status=1)
    assert Witness(tgt).keys() == keys


@on_targets("lio", "scst", "spdk")
def test_a_fenced_node_does_not_take_its_key_back_from_another(make_target, make_node):
    target = make_target()
    survivor, victim = pair(make_node, target, plain_preempt=1)
    victim.node.signal(signal.SIGSTOP)
    survivor.agent("off", victim)
    Member(make_node(), 2, target).agent("on")
    victim.node.signal(signal.SIGCONT)
    assert victim.try_write() == "EPERM"
    assert Witness(target).registrations().count(victim.key) == 1


def test_on_tgt_a_key_passes_on_only_once_its_node_has_another(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a gone b c")
    cluster.unfence("a b c")
    cluster.agent("c", "off", "b")
    cluster.names.remove("gone")
    assert "was that of b" in cluster.agent("c", "on", status=1)
    cluster.unfence("b c")


def test_a_shift_shows_on_a_node_that_kept_no_nodelist_and_can_be_mended(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a b c", running=True)
    cluster.unfence("a c")
    (cluster.nodes["a"].state_dir / "node-keys.json").unlink()
    cluster.names = ["a", "c"]
    assert "0x6c9d0002 is no node's" in cluster.agent("a", "off", "c", status=1)
    cluster.unfence("c a")
    cluster.agent("a", "monitor")
    cluster.agent("a", "off", "c")
    assert Witness(tgt).keys() == {0x6C9D0000}


@pytest.mark.parametrize("usual, odd", [("id", "hash"), ("hash", "id")])
def test_a_method_that_differs_on_one_node_fences_nobody(make_node, tgt, scratch, usual, odd):
    cluster = Cluster(make_node, tgt, scratch, "a b c", key_value=usual)
    cluster.unfence("a b")
    cluster.agent("a", "off", "c")  # which never registered
    assert f"key_value={usual} gives" in cluster.agent("a", "off", "b", status=1, key_value=odd)
    cluster.agent("c", "on", key_value=odd)
    for action in ("off", "status", "monitor"):
        assert f"key_value={odd} gives c" in cluster.agent("a", action, "c", status=1)
    assert len(Witness(tgt).keys()) == 3


def test_with_hashes_a_strangers_key_stops_only_a_fence_that_finds_nothing(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a b c", key_value="hash")
    cluster.unfence("a b c")
    cluster.names = ["a", "b", "renamed"]
    assert MISFIT in cluster.agent("a", "off", "renamed", status=1)
    cluster.agent("a", "monitor")
    for _ in range(2):
        cluster.agent("a", "off", "b")


def test_the_running_cluster_vouches_for_a_key_that_tgt_cannot_name(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a b", running=True)
    cluster.unfence("a b")
    shutil.rmtree(cluster.nodes["a"].state_dir)
    cluster.unfence("a")
    cluster.agent("a", "off", "b")


@pytest.mark.parametrize("method", ["id", "hash"])
def test_a_remote_node_is_unfenced_and_fenced(make_node, tgt, scratch, method):
    cluster = Cluster(make_node, tgt, scratch, "a b", running=True, key_value=method,
                      cluster_name="mycluster", remote_nodes="far, idle")
    cluster.unfence("a b")
    members = Witness(tgt).keys()
    cluster.agent("far", "on", source={"corosync_cmap_path": "/bin/false"})
    assert len(Witness(tgt).keys() - members) == 1
    cluster.agent("a", "monitor")
    assert "another node" in cluster.agent("a", "on", "far", status=1)
    assert "no node 'fra'" in cluster.agent("a", "off", "fra", status=1)
    cluster.agent("a", "off", "idle")
    cluster.agent("a", "off", "far")
    assert Witness(tgt).keys() == members


def test_a_name_outside_the_nodelist_is_fenced_when_its_key_is_there(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a b", key_value="hash")
    cluster.unfence("a")
    assert "taken for a Pacemaker Remote node" in cluster.agent("far", "on")
    cluster.agent("a", "off", "far")
    assert len(Witness(tgt).keys()) == 1


def test_given_keys_are_not_held_against_the_nodelist(make_node, tgt, scratch):
    cluster = Cluster(make_node, tgt, scratch, "a b")
    cluster.agent("a", "validate-all", key="node1")  # as Pacemaker fills it in
    cluster.agent("a", "on", key="a1")
    cluster.agent("b", "on", key="6c9d0077")
    cluster.agent("a", "monitor")


@on_targets("tgt", "lio", "scst", "spdk")
def test_a_dropped_reservation_is_said_aloud_and_fails_the_monitor(make_target, make_node):
    target = make_target()
    holder, other = pair(make_node, target)
    other.agent("monitor")
    assert "dropped the reservation" in holder.node.run("pr", "unregister", target.lun_url(1)).stderr
    assert "reservation is gone" in wait_until(lambda: other.status()["alarms"], "an alarm")[0]
    for member in (holder, other):
        assert "no reservation" in member.agent("monitor", status=1).stderr

    other.agent("on")
    other.agent("monitor")
    assert other.status()["alarms"] == []
    assert "has no key" in holder.agent("monitor").stderr
    assert other.node.run("pr", "unregister", target.lun_url(1)).stderr == ""


@pytest.mark.parametrize("logged_in", [True, False], ids=["logged in", "without a login"])
def test_the_monitor_excuses_an_outage_but_not_what_it_leaves(tgt, node, logged_in):
    member = Member(node, 1, tgt, login_timeout=1)
    if logged_in:
        member.login()
    member.agent("on")
    tgt.stop()
    assert "fails once this has lasted" in member.agent("monitor").stderr
    [file] = node.runtime_dir.glob("*.outage")
    record = json.loads(file.read_text())
    file.write_text(json.dumps({**record, "since_us": record["since_us"] - 120_000_000}))
    assert "have not answered for" in member.agent("monitor", status=1).stderr

    tgt.start()
    wait_until(lambda: "lost its key" in member.agent("monitor", status=1).stderr)
    member.agent("on", login_timeout=0)
    member.agent("monitor", login_timeout=0)
    assert not file.exists()


def outcome_of(handle, cookie):
    def ended():
        handle.poll(50)
        return handle.aio_command_completed(cookie)

    try:
        wait_until(ended, "the write to end", timeout=30)  # half of the command timeout
    except nbd.Error as error:
        return error.errno
    return None


def check_aborted_write(survivor, victim, is_stuck, unfenced):
    with connected(victim.uris[1]) as handle:
        cookie = handle.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(b"v" * 32 * BLOCK)), 0)
        wait_until(lambda: handle.poll(20) is not None and is_stuck(), "the write to be under way")
        victim.node.signal(signal.SIGSTOP, "holdfast")  # so that it notices nothing
        survivor.agent("off", victim)
        with connected(survivor.uris[1]) as other:
            other.pwrite(b"s" * BLOCK, 0)
        agent = victim.ready_agent("on", victim) if unfenced else None
        victim.node.signal(signal.SIGCONT, "holdfast")
        if agent:
            agent.stdin.close()
            assert agent.wait(60) == 0, agent.stderr.read()
        assert outcome_of(handle, cookie) == "EPERM"
    if unfenced:
        assert victim.try_write() is None
    with connected(survivor.uris[1]) as other:
        assert other.pread(BLOCK, 0) == b"s" * BLOCK


class Stuck(ReservingDisk):
    held = 0

    def write(self, task, lba, count):
        if task.data[:1] != b"v" or self.held:
            return super().write(task, lba, count)
        self.held += 1
        return HOLD


@pytest.mark.parametrize("unfenced", [False, True], ids=["fenced", "unfenced at once"])
def test_a_write_that_is_aborted_without_a_word_fails(scope, make_node, unfenced):
    target = scope.serve(Scripted(luns={1: Stuck()}))
    survivor, victim = pair(make_node, target)
    victim.offset = 64 * BLOCK
    check_aborted_write(survivor, victim, lambda: target.disk.held, unfenced)


@on_targets("scst")
@pytest.mark.parametrize("unfenced", [False, True], ids=["fenced", "unfenced at once"])
def test_a_write_that_scst_aborts_fails(make_target, make_node, make_proxy, unfenced):
    target = make_target()
    link = make_proxy(target)
    survivor, victim = Member(make_node(), 1, target), Member(make_node(), 8, link)
    for member in (survivor, victim):
        member.login()
        member.agent("on")
    stalled = link.on(Op.DATA_OUT, faults.stall)

    def is_stuck():
        if stalled.hits:
            threading.Timer(2, link.release).start()  # SCST's abort waits for the data
        return stalled.hits

    check_aborted_write(survivor, victim, is_stuck, unfenced)
