"""A cluster in which some nodes still have stock fence_scsi over open-iscsi."""

import re

import pytest

from rig import SOURCE
from rig.fence_scsi import FenceScsi
from rig.fencing import Member, Witness, try_write
from rig.open_iscsi import OpenIscsi
from rig.pacemaker import Pacemaker
from rig.system import require, wait_until

REGISTRANTS_ONLY = 5
KEYS = {"node1": 0x6C9D0000, "node2": 0x6C9D0001}
OLD_RESOURCES = """
<resources>
  <primitive id="scsi" class="stonith" type="fence_scsi">
    <instance_attributes id="scsi-parameters">
      {parameters}
      <nvpair id="scsi-restart" name="aptpl" value="1"/>
      <nvpair id="scsi-hosts" name="pcmk_host_list" value="node1 node2"/>
    </instance_attributes>
    <meta_attributes id="scsi-meta">
      <nvpair id="scsi-provides" name="provides" value="unfencing"/>
    </meta_attributes>
  </primitive>
  <primitive id="work" class="ocf" provider="pacemaker" type="Dummy"/>
</resources>
"""


@pytest.fixture
def open_iscsi(scope, guest):
    return scope.serve(OpenIscsi(guest))


@pytest.fixture
def stock(scope, guest):
    require(root=True)
    return scope.serve(FenceScsi(scope.folder("fence_scsi"), guest))


def test_each_agent_fences_a_node_of_the_other(lio, open_iscsi, stock, make_node):
    witness = Witness(lio)
    old, new = Member(make_node(), 1, lio), Member(make_node(), 2, lio)
    device = stock.devices[old.node.name] = open_iscsi.login(lio, old.node.name)
    run_folder = old.node.folder / "fence_scsi"
    run_folder.mkdir()

    def fence_scsi(action, subject):
        """It keeps its own key in /run."""
        lines = {"action": action, "key": f"{subject.key:x}", **stock.parameters}
        old.node.execute("unshare", "--mount", "sh", "-c", 'mount --bind "$0" /run && exec "$1"',
                         run_folder, stock.program, env=stock.environment,
                         input="".join(f"{name}={value}\n" for name, value in lines.items()))

    def writers():
        return open_iscsi.can_write(device), new.try_write() is None

    fence_scsi("on", old)
    new.login()
    new.agent("on")
    assert writers() == (True, True)

    new.agent("off", old)
    assert writers() == (False, True)
    assert witness.reservation() == (new.key, REGISTRANTS_ONLY)
    fence_scsi("on", old)
    fence_scsi("off", new)
    assert writers() == (True, False)
    new.agent("on")
    assert writers() == (True, True)

    # The holder moves over to Holdfast, and leaves its key where it is.
    assert witness.reservation() == (old.key, REGISTRANTS_ONLY)
    open_iscsi.logout(lio, old.node.name)
    old.login()
    old.agent("on")
    assert witness.registrations() == [old.key, new.key]
    assert witness.reservation() == (old.key, REGISTRANTS_ONLY)
    assert [old.try_write(), new.try_write()] == [None, None]
    old.agent("off", new)
    assert [old.try_write(), new.try_write()] == [None, "EPERM"]


class Migration:
    """Follows docs/migrating.md. Its Pacemaker commands are run as they are printed there."""

    def __init__(self, cluster, lio, open_iscsi, stock):
        text = (SOURCE / "docs/migrating.md").read_text()
        recipe = text.partition("## Moving a cluster")[2].partition("\n## ")[0]
        (self.add_device, self._stand_by, _, self._change_device,
         self.remove_device) = re.findall(r"```sh\n(.*?)```", recipe, re.DOTALL)
        self.cluster, self.witness = cluster, Witness(lio)
        self._lio, self._open_iscsi, self._stock = lio, open_iscsi, stock
        self._uris = {}

    def start_with_fence_scsi(self):
        for node in self.cluster.nodes.values():
            self._stock.devices[node.name] = self._open_iscsi.login(self._lio, node.name)
            node.env.update(self._stock.environment)
        self.cluster.start()
        for name in KEYS:
            self.cluster.run(name, "ln", "-sf", self._stock.program, "/usr/sbin")
        self.cluster.wait_for("node1", "sh", "-c", "crm_mon -1 | grep 'Online:.*node1 node2'")
        pairs = "".join(f'<nvpair id="scsi-{name}" name="{name}" value="{value}"/>'
                        for name, value in self._stock.parameters.items())
        self.cluster.run("node1", "cibadmin", "--replace", "--scope", "resources", "--xml-pipe",
                         input=OLD_RESOURCES.format(parameters=pairs))
        self.run("node1", "")

    def run(self, name, script):
        self.cluster.run(name, "sh", "-ec", f"{script}\ncrm_resource --wait", timeout=300)

    def move(self, name):
        node = self.cluster.nodes[name]
        self.run(name, self._stand_by)
        self._open_iscsi.logout(self._lio, node.name)
        del self._stock.devices[node.name]
        node.run("save", "shared", self._lio.url)
        self._uris[name] = node.login("shared")[1]
        self.run(name, self._change_device)

    def can_write(self, name):
        if name in self._uris:
            return try_write(self._uris[name]) is None
        return self._open_iscsi.can_write(self._stock.devices[self.cluster.nodes[name].name])

    def _logs(self):
        return "".join(self.cluster.run(name, "cat", "/var/log/pacemaker/pacemaker.log").stdout
                       for name in KEYS)

    def stops_of_work(self):
        return self._logs().count("Result of stop operation for work")

    def check_sound(self, holder, listed_twice=()):
        assert self.witness.registrations() == sorted(KEYS[name] for name in (*KEYS, *listed_twice))
        assert self.witness.reservation() == (KEYS[holder], REGISTRANTS_ONLY)
        assert all(map(self.can_write, KEYS))
        assert "Failed Resource Actions" not in self.cluster.run(holder, "crm_mon", "-1").stdout
        # Not the fencing history: Pacemaker may ask to unfence a victim that is already on its way
        # out, and lists that as failed although no agent ran.
        assert set(re.findall(r"targeting \w+ using \w+ returned (-?\d+)", self._logs())) == {"0"}

    def fence_and_rejoin(self, survivor, victim):
        self.cluster.run(survivor, "stonith_admin", "--fence", victim)
        assert self.witness.keys() == {KEYS[survivor]}
        assert self.can_write(survivor) and not self.can_write(victim)
        for daemon in self.cluster.daemons[victim]:
            daemon.wait(300)
        self.cluster.start_daemons(victim)
        wait_until(lambda: KEYS[victim] in self.witness.keys(), "the unfencing", timeout=300)
        self.run(survivor, "")
        self.check_sound(holder=survivor)


@pytest.mark.soak
def test_a_cluster_moves_one_node_at_a_time_under_pacemaker(scope, lio, open_iscsi, stock, make_node):
    cluster = Pacemaker(scope.folder("cluster"), [make_node(), make_node()], "mycluster")
    scope.nodes.callback(cluster.close)
    migration = Migration(cluster, lio, open_iscsi, stock)
    migration.start_with_fence_scsi()
    first, second = sorted(KEYS, key=lambda name: KEYS[name] != migration.witness.reservation()[0])
    migration.check_sound(holder=first)

    migration.run(first, migration.add_device)
    assert migration.stops_of_work() == 0
    migration.move(first)
    migration.check_sound(holder=first)
    migration.fence_and_rejoin(second, first)
    migration.fence_and_rejoin(first, second)

    migration.move(second)
    stops = migration.stops_of_work()
    migration.run(second, migration.remove_device)
    assert migration.stops_of_work() == stops > 0
    migration.check_sound(holder=first, listed_twice=[second])
    migration.fence_and_rejoin(first, second)
