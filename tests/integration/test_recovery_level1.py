"""ErrorRecoveryLevel 1 against LIO: damage and loss heal without the connection closing."""

import pytest

from rig import faults
from rig.kernel_flaws import LIO_DOUBLE_FREE
from rig.pdu import Op
from rig.recovery import (DATA_ACK, DATA_SNACK, KIB, LIO_SMALL_PDUS, STATUS_SNACK, Bench,
                          check_acknowledgements, is_ping, is_read, is_write)
from rig.system import wait_until


@pytest.fixture
def make_bench(node, make_lio, make_proxy, rng):
    made = []

    def make(*options, keys=None, size=1024 * KIB):
        lio = make_lio(erl=1, keys={**LIO_SMALL_PDUS, **(keys or {})})
        made.append(Bench(node, lio, make_proxy(lio), rng, *options, size=size))
        return made[0]

    yield make
    for bench in made:
        (connection,) = bench.proxy.connections
        assert connection.granted["ErrorRecoveryLevel"] == "1"
        assert not connection.closed_by
        check_acknowledgements(connection)


@pytest.fixture
def bench(make_bench):
    return make_bench()


def test_reads_are_exact_on_a_link_that_damages_and_drops(make_bench):
    bench = make_bench(size=8192 * KIB)
    damaged = bench.proxy.on(Op.DATA_IN, faults.damage_data, chance=1 / 25)
    dropped = bench.proxy.on(Op.DATA_IN, faults.drop, chance=1 / 100)
    bench.proxy.on(Op.DATA_IN, faults.duplicate, chance=1 / 100)
    bench.check_reads(request=256 * KIB)

    assert damaged.hits > 20 and dropped.hits > 0
    counters = bench.counters()
    assert counters["data_snacks"] == len(bench.snacks(DATA_SNACK)) > 15
    assert counters["data_acks"] == len(bench.snacks(DATA_ACK)) > 0
    assert counters["data_digest_errors"] > 20 and counters["reads_healed"] > 10
    assert len(bench.proxy.pdus(is_read)) == 32, "a read was repeated instead of healed"


def test_reads_heal_when_bursts_may_come_in_any_order(make_bench):
    """With DataPDUInOrder=No LIO hangs up on any short read, so only the simulation covers that."""
    bench = make_bench(keys={"DataSequenceInOrder": "No"})
    assert bench.proxy.connections[0].granted["DataSequenceInOrder"] == "No"
    bench.proxy.on(Op.DATA_IN, faults.damage_data, skip=2, every=21)
    bench.check_reads()
    assert len(bench.snacks(DATA_SNACK)) >= 5


def test_adjacent_holes_share_one_run(bench):
    bench.proxy.on(Op.DATA_IN, faults.drop, skip=2, every=1, times=3)
    bench.check_reads(depth=1)
    assert [(pdu.beg_run, pdu.run_length) for pdu in bench.snacks(DATA_SNACK)] == [(2, 3)]


def test_a_damaged_last_pdu_is_asked_for_with_an_open_run(bench):
    bench.proxy.on(Op.DATA_IN, faults.damage_data, has_status=1)
    bench.check_reads(depth=1)
    assert [(pdu.beg_run, pdu.run_length) for pdu in bench.snacks(DATA_SNACK)] == [(15, 0)]


def test_a_snack_takes_its_own_ping_along(bench):
    """Damage at the end of a burst sends a ping before the SNACK. Here that one gets no answer."""
    bench.proxy.on(Op.DATA_IN, faults.damage_data, data_sn=7)
    bench.proxy.on(lambda pdu: bench.proxy.faults and is_ping(pdu), faults.drop)
    bench.check_reads(depth=1)
    (snack,) = bench.snacks(DATA_SNACK)
    resent = bench.proxy.pdus(Op.DATA_IN, itt=snack.itt, data_sn=7)[1]
    assert [ping for ping in bench.proxy.pdus(is_ping)
            if not ping.fault and snack.time <= ping.time < resent.time]


def test_a_lost_last_pdu_is_found_by_silence(bench):
    bench.proxy.on(Op.DATA_IN, faults.drop, has_status=1)
    bench.check_reads(depth=1)
    (lost,) = bench.proxy.pdus(lambda pdu: pdu.fault == "drop")
    assert bench.snacks(STATUS_SNACK)[0].beg_run == lost.stat_sn
    assert bench.snacks(DATA_SNACK)[0].beg_run == lost.data_sn


def test_a_lost_retransmission_is_asked_for_again(bench):
    bench.proxy.on(Op.DATA_IN, faults.drop, data_sn=3, every=1, times=3)
    bench.check_reads(depth=1)
    assert [(pdu.beg_run, pdu.run_length) for pdu in bench.snacks(DATA_SNACK)][:3] == [(3, 1)] * 3


def test_a_lost_response_is_asked_for(bench):
    bench.proxy.on(Op.RESPONSE, faults.drop, skip=1)
    bench.check_writes()
    (lost,) = bench.proxy.pdus(lambda pdu: pdu.fault == "drop")
    assert (lost.stat_sn, 1) in [(pdu.beg_run, pdu.run_length) for pdu in bench.snacks(STATUS_SNACK)]
    assert len(bench.proxy.pdus(is_write)) == 8


def test_damaged_immediate_data_heals_by_retry(make_bench):
    """LIO rejects it from freed memory, so no other command may be there to take that memory."""
    bench = make_bench("--quirk", "lio-immediate-data=off")
    bench.proxy.on(is_write, faults.damage_data, skip=2)
    bench.check_writes(request=8 * KIB, depth=1)
    (first,) = bench.proxy.pdus(lambda pdu: pdu.fault == "damage_data")
    assert len(bench.proxy.pdus(is_write, itt=first.itt, cmd_sn=first.cmd_sn)) >= 2
    assert bench.counters()["command_retries"] >= 1


def test_a_lost_command_is_retried_with_its_cmd_sn(bench):
    bench.proxy.on(is_read, faults.drop, skip=2)
    bench.check_reads()
    (lost,) = bench.proxy.pdus(lambda pdu: pdu.fault == "drop")
    assert len(bench.proxy.pdus(is_read, itt=lost.itt, cmd_sn=lost.cmd_sn)) >= 2


def test_a_lost_r2t_is_asked_for(make_bench):
    bench = make_bench(keys={"DataSequenceInOrder": "No", "MaxOutstandingR2T": 4})
    bench.proxy.on(Op.R2T, faults.drop, r2t_sn=0)
    bench.check_writes(request=256 * KIB, depth=1)
    assert [(pdu.beg_run, pdu.run_length) for pdu in bench.snacks(DATA_SNACK)][0] == (0, 1)
    assert bench.counters()["r2t_snacks"] >= 1


def test_an_idle_connection_acknowledges_its_last_status(bench):
    bench.check_writes(depth=1)
    last = bench.proxy.pdus(Op.RESPONSE)[-1].stat_sn
    wait_until(lambda: bench.proxy.pdus(Op.NOP_OUT, exp_stat_sn=(last + 1) % 2**32))


def test_damaged_data_out_heals_by_recovery_r2t(make_bench, guest):
    """LIO heals the write but then frees it twice, which is why this takes an option."""
    guest.expect(LIO_DOUBLE_FREE)
    bench = make_bench("--quirk", "lio-damaged-write=off")
    bench.proxy.on(Op.DATA_OUT, faults.damage_data, skip=3)
    bench.check_writes(request=1024 * KIB)

    (damaged,) = bench.proxy.pdus(lambda pdu: pdu.fault == "damage_data")
    (reject,) = bench.proxy.pdus(Op.REJECT, reject_reason=2)
    (response,) = bench.proxy.pdus(Op.RESPONSE, itt=damaged.itt)
    assert bench.proxy.pdus(Op.R2T, offset=damaged.offset)
    meanwhile = bench.proxy.pdus(lambda pdu: pdu.op == Op.DATA_OUT and pdu.time < response.time)
    assert meanwhile[-1].exp_stat_sn == reject.stat_sn
    assert len(bench.proxy.pdus(is_write)) == 1 and bench.counters()["recovery_r2ts"] == 1
