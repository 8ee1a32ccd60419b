"""The known flaws of particular targets, and what Holdfast does about each."""

import re

import pytest

from rig import KIB, MIB, SOURCE, faults
from rig.kinds import STOCK_LIO, on_targets
from rig.nbd_clients import connected
from rig.pdu import NO_TAG, Op
from rig.recovery import ABORT_TASK, DATA_SNACK, LIO_SMALL_PDUS, PATIENT, Bench, is_write
from rig.scripted import Scripted
from rig.scripted_habits import BrandedDisk, LikeScst
from rig.system import wait_until
from rig.target import Disk

DIGESTS = {"HeaderDigest": "CRC32C", "DataDigest": "CRC32C"}


def check_damaged_writes(node, proxy, rng):
    """Damages immediate, unsolicited and solicited data in turn."""
    cases = [(is_write, 4 * KIB, 0), (is_write, 64 * KIB, 0), (Op.DATA_OUT, 84 * KIB, 0),
             (Op.DATA_OUT, MIB, 20)]
    with connected(node.login(proxy.url, *PATIENT)[1]) as disk:
        for match, length, skip in cases:
            data = rng.randbytes(length)
            rule = proxy.on(match, faults.damage_data, skip=skip)
            disk.pwrite(data, 0)
            assert rule.hits == 1 and disk.pread(length, 0) == data
    assert node.json("status", proxy.url)["counters"]["data_digest_errors"] == len(cases)
    wait_until(lambda: "reached the target damaged" in node.log(), "the log")
    assert len(proxy.connections) == 1


def test_a_target_like_scst_stores_no_damaged_data(node, scope, make_proxy, rng):
    check_damaged_writes(node, make_proxy(scope.serve(LikeScst())), rng)


@on_targets("scst")
def test_scst_stores_no_damaged_data(node, make_target, make_proxy, rng):
    check_damaged_writes(node, make_proxy(make_target(keys=DIGESTS)), rng)


@on_targets("scst")
def test_scst_has_the_flaw_that_its_row_names(node, make_target, make_proxy, rng):
    proxy = make_proxy(make_target(keys=DIGESTS))
    data = rng.randbytes(MIB)
    with connected(node.login(proxy.url, *PATIENT, "--quirk", "scst=off")[1]) as disk:
        proxy.on(Op.DATA_OUT, faults.damage_data)
        disk.pwrite(data, 0)
        assert disk.pread(MIB, 0) != data


@pytest.mark.parametrize("vendor, options, longest", [
    ("SCST_BIO", [], 16 * KIB),
    ("SCST_BIO", ["--data-digest", "none"], 64 * KIB),
    ("SCST_BIO", ["--quirk", "scst-data-digest=off"], 64 * KIB),
    ("ACME", [], 64 * KIB),
    ("ACME", ["--quirk", "scst"], 16 * KIB),
])
def test_only_scst_with_digests_gets_short_pdus(node, scope, vendor, options, longest):
    target = scope.serve(LikeScst(vendor))
    node.run("save", "data", target.url, *options)
    with connected(node.login("data")[1]) as disk:
        disk.pwrite(b"x" * MIB, 0)
        target.cut()
        disk.pwrite(b"y" * MIB, 0)
    for connection in target.connections:
        for op in (Op.COMMAND, Op.DATA_OUT):
            assert max(len(pdu.data) for pdu in connection.received if pdu.op == op) == longest


@pytest.mark.parametrize("vendor, options, warning", [
    ("LIO-ORG", [], None),
    ("LIO-ORG", ["--erl", 2], "the target is LIO"),
    ("LIO-ORG", ["--erl", 2, "--quirk", "lio-level-2=off"], None),
    ("ACME", ["--erl", 2], "may be Linux's LIO"),
    ("IET", ["--erl", 2], None),
])
def test_level_2_is_used_only_on_request_and_with_a_warning(node, scope, vendor, options, warning):
    target = scope.serve(Scripted(luns={1: BrandedDisk(vendor)}, keys={"ErrorRecoveryLevel": 2}))
    shown = node.run("login", target.url, *options).stderr
    assert target.connections[0].login.sent["ErrorRecoveryLevel"] == (2 if options else 1)
    assert shown.count("--erl 1") == bool(warning) and (warning or "") in shown


@pytest.mark.parametrize("level, options, immediate", [
    (0, [], True), (1, [], False), (1, ["--data-digest", "none"], True)])
def test_lio_gets_immediate_data_only_at_level_0_or_without_digests(node, scope, level, options,
                                                                immediate):
    target = scope.serve(Scripted(luns={1: BrandedDisk("LIO-ORG")},
                                  keys={"ErrorRecoveryLevel": level}))
    with connected(node.login(target.url, *options)[1]) as disk:
        disk.pwrite(b"x" * 4 * KIB, 0)
    assert any(pdu.data for pdu in target.pdus(Op.COMMAND)) == immediate


def test_doctor_prints_the_rows_that_apply(node, scope):
    def rows(vendor, *options):
        findings = node.json("doctor", scope.serve(LikeScst(vendor)).url, *options)["findings"]
        return [finding for finding in findings if finding["check"] == "quirk"]

    row, _ = rows("SCST_FIO")
    assert row["summary"].startswith("scst-data-digest (SCST, by") and "16 KiB" in row["remedy"]
    row, _ = rows("SCST_FIO", "--quirk", "scst=off")
    assert row["verdict"] == "warning" and "turned off" in row["summary"]
    row, _ = rows("ACME", "--quirk", "scst")
    assert "turned on" in row["summary"]
    (row,) = rows("ACME")
    assert "--quirk scst" in row["remedy"]


@on_targets(*STOCK_LIO)
@pytest.mark.parametrize("initial_r2t", ["Yes", "No"])
def test_lio_frees_no_write_twice(node, make_target, make_proxy, rng, initial_r2t):
    """The guest's kernel would complain. So many writes are damaged that the window wears out."""
    lio = make_target(keys={**LIO_SMALL_PDUS, "InitialR2T": initial_r2t},
                      attributes={"default_cmdsn_depth": 16})
    bench = Bench(node, lio, make_proxy(lio), rng, size=2 * MIB)
    rule = bench.proxy.on(Op.DATA_OUT, faults.damage_data, skip=3, every=17, times=12)
    bench.check_writes(request=32 * KIB, depth=8)

    rejects = bench.proxy.pdus(Op.REJECT, reject_reason=2)
    aborts = bench.proxy.pdus(Op.TMF, function=ABORT_TASK)
    assert rule.hits == 12 and len(aborts) == len(rejects) >= 8
    assert bench.counters()["recovery_r2ts"] == bench.counters()["connections_lost"] == 0
    assert bench.sessions() == 2
    assert not any(pdu.data for pdu in bench.proxy.pdus(is_write))
    assert bool(bench.proxy.pdus(Op.DATA_OUT, ttt=NO_TAG)) == (initial_r2t == "No")


@on_targets(*STOCK_LIO)
def test_lio_keeps_reading_with_its_window_full(node, make_target, make_proxy, rng):
    """LIO has 40 tags for a window of 16. The hole is held open while far more reads wait."""
    lio = make_target(luns={1: Disk(4 * MIB)}, attributes={"default_cmdsn_depth": 16})
    bench = Bench(node, lio, make_proxy(lio), rng, size=4 * MIB)
    bench.proxy.on(Op.DATA_IN, faults.damage_data, data_sn=0)
    lost = bench.proxy.on(Op.SNACK, faults.drop, snack_type=0, every=1, times=3)
    bench.check_reads(request=16 * KIB, depth=128)
    assert lost.hits == 3 and len(bench.proxy.connections) == 1


@on_targets(*STOCK_LIO)
def test_lio_is_not_made_to_free_a_read_that_it_is_resending(node, make_target, make_proxy, rng):
    """With default keys each PDU ends a burst, and the SNACK arrives while the read is sent."""
    lio = make_target(luns={1: Disk(8 * MIB)})
    content = rng.randbytes(8 * MIB)
    lio.disk.write(content)
    proxy = make_proxy(lio)
    with connected(node.login(proxy.url, *PATIENT)[1]) as disk:
        for offset in (0, 4 * MIB) * 2:
            proxy.on(Op.DATA_IN, faults.damage_data, data_sn=1)
            assert disk.pread(4 * MIB, offset) == content[offset:offset + 4 * MIB]

    (connection,) = proxy.connections
    snacks = proxy.pdus(Op.SNACK, snack_type=DATA_SNACK)
    assert [(snack.beg_run, snack.run_length) for snack in snacks] == [(1, 1)] * 4
    for snack in snacks:
        later = connection.pdus[connection.pdus.index(snack):]
        ping = next(pdu for pdu in later if pdu.op == Op.NOP_OUT and pdu.itt != NO_TAG)
        answer = next(pdu for pdu in later if pdu.op == Op.NOP_IN and pdu.itt == ping.itt)
        (status,) = proxy.pdus(Op.DATA_IN, itt=snack.itt, has_status=1)
        assert not any(pdu.op <= Op.SNACK and 0 < (pdu.exp_stat_sn - status.stat_sn) % 2**32 < 2**31
                       for pdu in later[:later.index(answer)])


def test_the_manuals_list_each_row():
    rows = re.findall(r'\{"([a-z0-9-]+)", PRODUCT_', (SOURCE / "initiator/scsi/quirks.c").read_text())
    assert "scst-data-digest" in rows
    for page in ("docs/quirks.md", "man/holdfast.8"):
        assert [row for row in rows if row not in (SOURCE / page).read_text()] == []
