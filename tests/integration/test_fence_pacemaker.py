"""The cluster of docs/fencing.md under real Pacemaker: it loads the agent, unfences both nodes by
itself, fences one on request, and unfences it when it joins again."""

import re

import pytest

from rig import SOURCE
from rig.fencing import Witness, try_write
from rig.pacemaker import Pacemaker
from rig.system import wait_until

KEYS = {"node1": 0x6C9D1645, "node2": 0x6C9D7888}


def documented_resource():
    """With tgt, plain PREEMPT takes the place of APTPL."""
    text = (SOURCE / "docs/fencing.md").read_text()
    resource = re.search(r"<primitive.*</primitive>", text, re.DOTALL)[0]
    return resource.replace('name="aptpl"', 'name="plain_preempt"')


@pytest.mark.timeout(600)
def test_pacemaker_fences_a_node(scope, tgt, make_node):
    nodes = [make_node(), make_node()]
    for node in nodes:
        node.run("save", "shared", tgt.url)
    uris = [node.login("shared")[1] for node in nodes]
    witness = Witness(tgt)
    cluster = Pacemaker(scope.folder("cluster"), nodes, "mycluster")
    scope.nodes.callback(cluster.close)
    cluster.start()
    assert "fence_holdfast" in cluster.run("node1", "stonith_admin", "--list-installed").stdout

    cluster.wait_for("node1", "sh", "-c", "crm_mon -1 | grep 'Online:.*node1 node2'")
    cluster.run("node1", "cibadmin", "--create", "--scope", "resources", "--xml-pipe",
                input=documented_resource())
    cluster.wait_for("node1", "sh", "-c", "crm_mon -1 | grep 'fence_holdfast.*Started'")
    wait_until(lambda: witness.keys() == set(KEYS.values()), "both nodes to be unfenced")
    assert [try_write(uri) for uri in uris] == [None, None]

    cluster.run("node1", "stonith_admin", "--fence", "node2")
    assert witness.keys() == {KEYS["node1"]}
    assert witness.reservation() == (KEYS["node1"], 5)
    assert [try_write(uri) for uri in uris] == [None, "EPERM"]

    # Unfencing node2 from the survivor would only give the survivor that node's key.
    slip = cluster.run("node1", "fence_holdfast", "-o", "on", "-n", "node2", "--key-value=hash",
                       "-d", "shared/1", status=1)
    assert "node2 is another node" in slip.stderr and witness.keys() == {KEYS["node1"]}

    for daemon in cluster.daemons["node2"]:
        daemon.wait(200)
    cluster.start_daemons("node2")
    wait_until(lambda: try_write(uris[1]) is None, "node2 to be unfenced", timeout=200)
