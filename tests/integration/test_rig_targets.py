"""The rig's targets, seen through libiscsi, and its watch over a node's processes."""

import pytest

from rig import MIB
from rig.node import Node
from rig.system import require, run, wait_until
from rig.target import Disk


@pytest.fixture(autouse=True)
def libiscsi():
    require("iscsi-inq", "iscsi-readcapacity16")


def capacity(url):
    return int(run("iscsi-readcapacity16", "-s", url).stdout)


def identity(url):
    return run("iscsi-inq", "-e", 1, "-c", 0x83, url, text=False).stdout


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_tgt_keeps_its_disks_across_a_restart(make_tgt, host):
    luns = {1: Disk(8 * MIB, block_size=4096, thin=True), 2: Disk(kind="tape")}
    tgt, other = make_tgt(luns=luns, host=host), make_tgt()
    before = identity(tgt.lun_url(1))
    tgt.restart()
    assert capacity(tgt.lun_url(1)) == 8 * MIB
    assert "SEQUENTIAL_ACCESS" in run("iscsi-inq", tgt.lun_url(2)).stdout
    assert identity(tgt.lun_url(1)) == before != identity(other.lun_url(1))


def test_tgt_redirects(make_tgt):
    real = make_tgt(luns={1: Disk(3 * MIB)}, host="127.0.0.2")
    front = make_tgt(name=real.name)
    front.redirect(real)
    assert capacity(front.lun_url(1)) == 3 * MIB


@pytest.mark.parametrize("maker", ["make_tgt", "make_istgt"])
def test_targets_insist_on_chap(request, maker):
    url = request.getfixturevalue(maker)(chap=("alice", "twelve-letters")).lun_url()
    assert capacity(url.replace("//", "//alice%twelve-letters@")) == 16 * MIB
    assert run("iscsi-inq", url, status=None).returncode != 0


@pytest.mark.parametrize("fault", ["malloc(9); malloc(9);", "volatile int n = 32; n = 1 << n;"])
def test_a_sanitizer_report_from_the_background_fails_the_test(scratch, fault):
    source = f"#include <stdlib.h>\n#include <unistd.h>\nint main() {{ daemon(0, 0); {fault} }}"
    run("cc", "-w", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-builtin",
        "-static-libasan", "-static-libubsan", "-xc", "-", "-o", scratch / "faulty", input=source)
    node = Node(scratch)
    node.execute(scratch / "faulty")
    wait_until(lambda: not node.pids())
    with pytest.raises(AssertionError, match="a sanitizer reported"):
        node.close()
