"""Pacemaker loads the agent, unfences both nodes by itself, and fences one on request."""

from rig.fencing import Witness, try_write
from rig.pacemaker import Pacemaker
from rig.system import wait_until

KEYS = {"node1": 0x6C9D0000, "node2": 0x6C9D0001}


def test_pacemaker_fences_a_node(scope, tgt, make_node):
    nodes = [make_node(), make_node()]
    uris = [node.login(tgt.url)[1] for node in nodes]
    witness = Witness(tgt)
    cluster = Pacemaker(scope.folder("cluster"), nodes, "mycluster", {
        "devices": tgt.lun_url(1), "plain_preempt": 1, "pcmk_host_list": "node1 node2"})
    scope.nodes.callback(cluster.close)
    cluster.start()

    def device_runs():
        state = cluster.run("node1", "crm_resource", "--locate", "--resource", "disks", status=None)
        return "is running on" in state.stdout

    wait_until(device_runs, "the fence device to start", timeout=200)
    wait_until(lambda: witness.keys() == set(KEYS.values()), "both nodes to be unfenced")
    assert "fence_holdfast" in cluster.run("node1", "stonith_admin", "--list-installed").stdout
    assert [try_write(uri) for uri in uris] == [None, None]

    cluster.run("node1", "stonith_admin", "--fence", "node2", "--timeout", "60")
    assert witness.keys() == {KEYS["node1"]}
    assert witness.reservation() == (KEYS["node1"], 5)
    assert [try_write(uri) for uri in uris] == [None, "EPERM"]
