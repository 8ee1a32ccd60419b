"""ErrorRecoveryLevel 2 and several connections against LIO: tasks outlive their connection."""

import pytest

from rig import faults
from rig.pdu import Op
from rig.recovery import KIB, LIO_SMALL_PDUS, TASK_REASSIGN, Bench, is_read, is_write
from rig.system import wait_until

pytestmark = pytest.mark.mended_lio


@pytest.fixture
def make_bench(node, make_lio, make_proxy, rng):
    def make(connections=1, keys=None, size=1024 * KIB):
        lio = make_lio(erl=2, keys={**LIO_SMALL_PDUS, **(keys or {})})
        bench = Bench(node, lio, make_proxy(lio), rng, "--erl", 2, "--connections", connections,
                      size=size)
        wait_for_connections(bench, connections)
        return bench

    return make


def wait_for_connections(bench, count):
    wait_until(lambda: bench.status()["paths"][0]["connections"] == count)


def reassignments(bench):
    return bench.proxy.pdus(Op.TMF, function=TASK_REASSIGN)


@pytest.mark.parametrize("fault", [faults.cut, faults.cut_within, faults.damage_header])
def test_a_read_resumes_where_it_was_cut(make_bench, fault):
    bench = make_bench()
    bench.proxy.on(Op.DATA_IN, fault, data_sn=11)
    bench.check_reads(depth=1)

    old, *_, new = bench.proxy.connections
    (read, *_), (reassign,) = bench.proxy.pdus(is_read), reassignments(bench)
    assert reassign.referenced_tag == read.itt and reassign.connection is new
    resumed = [pdu.data_sn for pdu in new.pdus if pdu.op == Op.DATA_IN and pdu.itt == read.itt]
    assert resumed == list(range(reassign.exp_data_sn, 16))
    assert new.pdus[0].cid == old.pdus[0].cid and new.pdus[0].tsih != 0
    assert len(bench.proxy.pdus(is_read)) == 8
    assert bench.counters()["tasks_reassigned"] == 1


@pytest.mark.parametrize("offset", [32 * KIB, 96 * KIB])
def test_a_write_resumes_from_r2ts(make_bench, offset):
    bench = make_bench()
    bench.proxy.on(Op.DATA_OUT, faults.cut_within, offset=offset)
    bench.check_writes(depth=1)

    (write, *_), (reassign,) = bench.proxy.pdus(is_write), reassignments(bench)
    assert reassign.referenced_tag == write.itt
    assert bench.proxy.pdus(Op.R2T, itt=write.itt, connection=reassign.connection)
    assert len(bench.proxy.pdus(is_write)) == 8 and bench.sessions() == 1


def test_a_write_whose_response_was_lost_is_not_repeated(make_bench):
    bench = make_bench()
    bench.proxy.on(Op.RESPONSE, faults.cut)
    bench.check_writes(depth=1)
    assert len(reassignments(bench)) == 1
    assert len(bench.proxy.pdus(is_write)) == 8 and bench.sessions() == 1


def test_a_command_that_never_arrived_is_retried_on_the_new_connection(make_bench):
    bench = make_bench()
    bench.proxy.on(is_read, faults.cut)
    bench.check_reads(depth=1)
    lost, again = bench.proxy.pdus(is_read)[:2]
    assert (again.itt, again.cmd_sn) == (lost.itt, lost.cmd_sn)
    assert again.connection is not lost.connection
    assert not reassignments(bench) and bench.sessions() == 1


@pytest.mark.parametrize("connections", [1, 3])
def test_many_cuts_under_load_end_in_exact_bytes(make_bench, connections):
    bench = make_bench(connections, size=4096 * KIB)
    cuts = bench.proxy.on(Op.DATA_IN, faults.cut_within, every=101)
    bench.check_reads(depth=8)
    assert cuts.hits >= 5
    # LIO cannot resume one read twice, so some of these cuts cost the session.
    assert bench.counters()["tasks_reassigned"] >= 3 and bench.sessions() < cuts.hits


def test_connections_share_the_load_in_one_cmd_sn_order(make_bench):
    bench = make_bench(connections=3)
    bench.check_writes(request=32 * KIB, depth=8)
    bench.check_reads(request=32 * KIB, depth=8)

    commands = bench.proxy.pdus(Op.COMMAND)
    first = commands[0].cmd_sn
    assert sorted((pdu.cmd_sn - first) % 2**32 for pdu in commands) == list(range(len(commands)))
    assert {pdu.connection for pdu in commands} == set(bench.proxy.connections)
    allegiance = {pdu.itt: pdu.connection for pdu in commands}
    assert all(pdu.connection is allegiance[pdu.itt] for pdu in bench.proxy.pdus(Op.DATA_OUT))
    assert len(bench.proxy.connections) == 3 and bench.sessions() == 1


def test_a_sibling_logs_out_a_connection_that_cannot_be_reinstated(make_bench):
    bench = make_bench(connections=2)
    bench.proxy.refuse()
    bench.proxy.on(Op.DATA_IN, faults.cut, data_sn=5)
    bench.check_reads(depth=1)

    (failed,) = [connection for connection in bench.proxy.connections if connection.closed_by]
    (logout,) = bench.proxy.pdus(Op.LOGOUT)
    last_status = [pdu for pdu in failed.pdus if pdu.op == Op.RESPONSE or
                   pdu.op == Op.DATA_IN and pdu.has_status or pdu.op == Op.LOGIN_RESPONSE][-1]
    assert (logout.logout_reason, logout.cid) == (2, failed.pdus[0].cid)
    assert (logout.exp_stat_sn - last_status.stat_sn) % 2**32 <= 1
    # LIO answers with a Time2Retain of 0, so the read is sent anew and not reassigned.
    assert bench.proxy.pdus(Op.LOGOUT_RESPONSE, response=0, time2retain=0)
    assert not reassignments(bench) and bench.sessions() == 1

    bench.proxy.restore()
    wait_for_connections(bench, 2)


def test_a_task_moves_to_a_sibling_when_the_logout_retains_it(make_bench):
    """LIO does keep the task; the proxy only corrects what it says."""
    bench = make_bench(connections=2)
    bench.proxy.refuse()
    bench.proxy.on(Op.LOGOUT_RESPONSE, faults.edit(time2wait=1, time2retain=20))
    bench.proxy.on(Op.DATA_IN, faults.cut, data_sn=5)
    bench.check_reads(depth=1)

    (answer,), (reassign,) = bench.proxy.pdus(Op.LOGOUT_RESPONSE), reassignments(bench)
    assert reassign.connection is answer.connection
    assert reassign.time - answer.time >= 0.99, "Time2Wait was not kept"
    assert len(bench.proxy.pdus(is_read)) == 8


def test_a_second_cut_during_recovery(make_bench):
    bench = make_bench()
    bench.proxy.on(Op.DATA_IN, faults.cut, data_sn=5)
    bench.proxy.on(Op.TMF, faults.cut)
    bench.check_reads(depth=1)
    assert len(bench.proxy.connections) >= 3 and len(reassignments(bench)) >= 2


def test_time2retain_of_zero_takes_the_session_with_its_last_connection(make_bench):
    bench = make_bench(keys={"DefaultTime2Retain": 0})
    bench.proxy.on(Op.DATA_IN, faults.cut, data_sn=5)
    bench.check_reads()
    assert not reassignments(bench)
    assert bench.sessions() == len(bench.proxy.connections) == 2


def test_a_restarted_target_costs_a_session_and_no_level(make_bench):
    bench = make_bench()
    bench.target.restart()
    bench.check_reads()
    assert bench.sessions() >= 2
    assert bench.status()["paths"][0]["keys"]["ErrorRecoveryLevel"]["granted"] == "2"
