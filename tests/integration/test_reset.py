"""`holdfast reset`, checked on the wire against tgt and LIO."""

import pytest

from rig.nbd_clients import connected
from rig.pdu import Op
from rig.scripted import Scripted

USAGE, NOT_FOUND, UNSUPPORTED = 2, 5, 11
ABORT_TASK_SET, CLEAR_ACA, CLEAR_TASK_SET, LUN_RESET, WARM_RESET, COLD_RESET = range(2, 8)
LUN_1 = 1 << 48


def reset_under_a_client(node, proxy, url, *flags, status=0):
    """Returns the function and LUN that were sent, and the response to them."""
    with connected(node.login(proxy.url)[1]) as disk:
        disk.pwrite(b"a" * 512, 0)
        node.run("reset", url, *flags, status=status)
        disk.pwrite(b"b" * 512, 512)
        assert disk.pread(1024, 0) == b"a" * 512 + b"b" * 512
    request, response = proxy.pdus(Op.TMF)[-1], proxy.pdus(Op.TMF_RESPONSE)[-1]
    assert request.itt == response.itt
    return request.function, request.lun, response.response


def test_tgt_resets_a_lun_and_lacks_target_resets(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    assert reset_under_a_client(node, proxy, proxy.lun_url()) == (LUN_RESET, LUN_1, 0)
    assert reset_under_a_client(node, proxy, proxy.url, status=UNSUPPORTED) == (WARM_RESET, 0, 5)
    assert len(proxy.connections) == 1


def test_lio_resets_a_lun_and_the_target(node, lio, make_proxy):
    proxy = make_proxy(lio)
    assert reset_under_a_client(node, proxy, proxy.lun_url()) == (LUN_RESET, LUN_1, 0)
    assert reset_under_a_client(node, proxy, proxy.url)[:2] == (WARM_RESET, 0)
    assert len(proxy.connections) == 1
    assert reset_under_a_client(node, proxy, proxy.url, "--function", "cold")[:2] == (COLD_RESET, 0)
    assert len(proxy.connections) == 2


@pytest.mark.parametrize("name, function, lun", [
    ("warm", WARM_RESET, 0), ("cold", COLD_RESET, 0), ("abort-task-set", ABORT_TASK_SET, LUN_1),
    ("clear-aca", CLEAR_ACA, LUN_1), ("clear-task-set", CLEAR_TASK_SET, LUN_1),
])
def test_every_other_function(node, scope, make_proxy, name, function, lun):
    proxy = make_proxy(scope.serve(Scripted()))
    url = proxy.lun_url() if lun else proxy.url
    assert reset_under_a_client(node, proxy, url, "--function", name) == (function, lun, 0)


def test_a_reset_needs_no_running_login(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    assert node.json("reset", proxy.lun_url()) == {"function": "lun", "lun": 1}
    assert [(pdu.function, pdu.lun) for pdu in proxy.pdus(Op.TMF)] == [(LUN_RESET, LUN_1)]
    assert proxy.pdus()[-1].op == Op.LOGOUT_RESPONSE and not node.pids()


@pytest.mark.parametrize("suffix, flags, status", [
    ("/9", [], NOT_FOUND),
    ("", ["--function", "lun"], USAGE),
    ("/1", ["--function", "cold"], USAGE),
    ("/1", ["--function", "hot"], USAGE),
])
def test_a_doubtful_reset_is_never_sent(node, tgt, make_proxy, suffix, flags, status):
    proxy = make_proxy(tgt)
    node.run("reset", proxy.url + suffix, *flags, status=status)
    assert not proxy.pdus(Op.TMF)
