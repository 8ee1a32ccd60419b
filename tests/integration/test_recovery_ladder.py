"""Climbing when a stage fails: level 0, a level that is only claimed, and command timeouts."""

import pytest

from rig import faults
from rig.pdu import Op
from rig.recovery import ABORT_TASK, Bench, is_read

DIGESTS = {"HeaderDigest": "CRC32C", "DataDigest": "CRC32C", "DefaultTime2Wait": 0}
FALSE_LEVEL = {**DIGESTS, "ErrorRecoveryLevel": 2}
HASTY = ["--command-timeout", "2", "--recovery-timeout", "3"]


@pytest.fixture
def on_tgt(node, make_tgt, make_proxy, rng):
    def make(keys, *options):
        tgt = make_tgt(keys=keys)
        return Bench(node, tgt, make_proxy(tgt), rng, *options)

    return make


@pytest.mark.parametrize("op, fault, fields", [
    (Op.DATA_IN, faults.damage_data, {"data_sn": 3}),
    (Op.DATA_IN, faults.damage_header, {"data_sn": 3}),
    (Op.DATA_IN, faults.drop, {"data_sn": 3}),
    (Op.DATA_IN, faults.drop, {"has_status": 1}),
])
def test_level_0_reinstates_the_session_and_sends_no_snack(on_tgt, op, fault, fields):
    bench = on_tgt(DIGESTS)
    rule = bench.proxy.on(op, fault, **fields)
    bench.check_reads()
    assert rule.hits == 1 and not bench.proxy.pdus(Op.SNACK)
    assert bench.sessions() == 2 and bench.counters()["session_reinstatements"] == 1


def test_a_target_that_hangs_up_on_a_snack_costs_one_reconnect(on_tgt):
    bench = on_tgt(FALSE_LEVEL, "--erl", 2)
    assert bench.proxy.connections[0].granted["ErrorRecoveryLevel"] == "2"
    bench.proxy.on(Op.DATA_IN, faults.damage_data, data_sn=3)
    bench.check_reads(depth=1)
    assert len(bench.proxy.connections) == 2

    bench.proxy.on(Op.DATA_IN, faults.damage_data, data_sn=3)
    bench.check_reads(depth=1)
    assert len(bench.proxy.pdus(Op.SNACK)) == 1
    assert bench.node.log().count("using level 0 from now on") == 1


def test_a_target_that_keeps_no_session_is_asked_to_only_once(on_tgt):
    bench = on_tgt(FALSE_LEVEL, "--erl", 2)
    cuts = bench.proxy.on(Op.DATA_IN, faults.cut, every=40, times=3)
    bench.check_reads(depth=1)
    assert cuts.hits == 3 and bench.sessions() == 4 and len(bench.proxy.connections) == 5
    assert bench.node.log().count("from now on") == 1


def lose_a_command(bench):
    """The target sees the read's CmdSN, so nothing looks lost, but never answers it."""
    def swallow(pdu):
        faults.edit(op=Op.NOP_OUT, flags=0x80, itt=0x7654321, ttt=0xFFFFFFFF, ref_cmd_sn=0)(pdu)

    bench.proxy.on(is_read, swallow)


@pytest.fixture(params=["tgt", "lio"])
def hasty(request, node, make_proxy, rng):
    make = request.getfixturevalue(f"make_{request.param}")
    target = make(keys=DIGESTS)
    bench = Bench(node, target, make_proxy(target), rng, *HASTY)
    lose_a_command(bench)
    return bench


def functions(bench):
    return [pdu.function for pdu in bench.proxy.pdus(Op.TMF)]


@pytest.mark.guest
def test_a_silent_command_is_aborted_and_sent_anew(hasty):
    hasty.check_reads(depth=1)
    stuck, abort = hasty.proxy.pdus(is_read)[0], hasty.proxy.pdus(Op.TMF)[0]
    assert (abort.function, abort.referenced_tag) == (ABORT_TASK, stuck.itt)
    assert abort.ref_cmd_sn == stuck.cmd_sn
    assert hasty.sessions() == 1


@pytest.mark.guest
@pytest.mark.parametrize("op, fault", [(Op.TMF_RESPONSE, faults.edit(response=255)),
                                       (Op.TMF, faults.drop)], ids=["refused", "unanswered"])
def test_a_failed_abort_climbs_to_a_new_session_and_resets_nothing(hasty, op, fault):
    hasty.proxy.on(op, fault)
    hasty.check_reads(depth=1)
    assert functions(hasty) == [ABORT_TASK]
    assert hasty.sessions() == 2
