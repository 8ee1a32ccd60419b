"""The scripted target must satisfy an initiator that is not ours, or it proves nothing."""

from rig import MIB
from rig.scripted import Scripted
from rig.system import require, run

SECRET, TARGET_SECRET = "initiator-secret", "the-target-secret"


def test_libiscsi_writes_and_reads_it_with_mutual_chap(scope, scratch, rng):
    require("qemu-img")
    target = scope.serve(Scripted(chap=("alice", SECRET), mutual=("array", TARGET_SECRET)))
    url = target.lun_url().replace("://", f"://alice%{SECRET}@")
    url += f"?target_user=array&target_password={TARGET_SECRET}"
    content = rng.randbytes(4 * MIB)
    (scratch / "in").write_bytes(content)

    run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", scratch / "in", url)
    run("qemu-img", "convert", "-f", "raw", "-O", "raw", url, scratch / "out")

    assert target.disk.data == content
    assert (scratch / "out").read_bytes() == content


def test_libiscsi_discovers_it(scope):
    require("iscsi-ls")
    target = scope.serve(Scripted())
    assert target.name in run("iscsi-ls", f"iscsi://{target.portal}").stdout
