"""A cluster may start a program with no standard descriptors. A lock or a socket must not get one."""

import os

import pytest

from rig import faults
from rig.node import program
from rig.pdu import Op
from rig.system import wait_until


@pytest.mark.parametrize("name, arguments", [
    ("fence_holdfast", "--action on --key 1 --devices"),
    ("holdfast", "pr register --key 1"),
])
def test_nothing_is_printed_into_a_lock_or_a_socket(node, tgt, make_proxy, name, arguments):
    proxy = make_proxy(tgt)
    stalled = proxy.on(Op.LOGIN, faults.stall)
    child = node.spawn("sh", "-c", f"exec {program(name)} {arguments} {proxy.lun_url()} <&- >&- 2>&-")
    wait_until(lambda: stalled.hits, "the login")
    assert [os.readlink(f"/proc/{child.pid}/fd/{fd}") for fd in range(3)] == 3 * ["/dev/null"]
    proxy.release()
    assert child.wait() == 0
    assert "0x1" in node.json("pr", "read-keys", proxy.lun_url())["keys"]
