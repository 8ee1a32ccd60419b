"""pcs makes a fence device whose keys come from pcmk_host_map, and Pacemaker then uses it."""

import pytest

from rig.fencing import Witness, try_write
from rig.pacemaker import Pacemaker
from rig.system import wait_until
from rig.unpacked import unpacked


def pcs_on(cluster, name):
    """Lays Debian's pcs over that node's /usr. Installing it would bring its daemon."""
    files = unpacked("pcs")
    for folder in ("/usr/lib/python3", "/usr/share"):
        cluster.run(name, "mount", "-t", "overlay", "-o", f"lowerdir={files}{folder}:{folder}",
                    "pcs", folder)
    return lambda *words, **options: cluster.run(name, files / "usr/sbin/pcs", *words, **options)


@pytest.mark.timeout(600)
def test_a_device_with_mapped_keys_is_validated_and_fences(scope, tgt, make_node):
    nodes = [make_node(), make_node()]
    uris = [node.login(tgt.url)[1] for node in nodes]
    cluster = Pacemaker(scope.folder("cluster"), nodes, "mycluster")
    scope.nodes.callback(cluster.close)
    cluster.start()
    cluster.wait_for("node1", "sh", "-c", "crm_mon -1 | grep 'Online:.*node1 node2'")
    pcs = pcs_on(cluster, "node1")

    create = ["stonith", "create", "--agent-validation", "disks", "fence_holdfast",
              f"devices={tgt.lun_url()}", "plain_preempt=1", "pcmk_host_argument=key",
              "pcmk_host_map=node1:a1;node2:b2"]
    unfencing = ["meta", "provides=unfencing"]
    assert "must be id or hash" in pcs(*create, "key_value=md5", *unfencing, status=1).stderr
    pcs(*create, *unfencing)

    witness = Witness(tgt)
    wait_until(lambda: witness.keys() == {0xA1, 0xB2}, "both nodes to be unfenced")
    cluster.wait_for("node1", "sh", "-c", "crm_mon -1 | grep 'fence_holdfast.*Started'")
    pcs("stonith", "fence", "node2", "--off")
    assert witness.keys() == {0xA1}
    assert [try_write(uri) for uri in uris] == [None, "EPERM"]
