"""holdfast doctor tells the truth about real targets, and harms nothing."""

import contextlib

from rig.kinds import on_targets
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.scripted import HOLD, Scripted
from rig.scripted_habits import BrandedDisk
from rig.system import Port
from rig.target import Disk


def examine(node, url, *options, status=0):
    """The findings by check; of a check that is made for each LUN, the last."""
    findings = node.json("doctor", url, *options, status=status)["findings"]
    for finding in findings:
        assert finding["remedy"] or finding["verdict"] == "ok" or finding["check"] == "discovery"
    return {finding["check"]: finding for finding in findings}


def verdicts(findings, *checks):
    return [findings[check]["verdict"] for check in checks]


def test_lio_at_level_2(node, make_lio, make_proxy):
    lio = make_lio(luns={1: Disk(thin=True)}, groups=2, erl=2)
    proxy = make_proxy(lio)
    found = examine(node, proxy.lun_url(), "--erl", 2)
    assert set(verdicts(found, "snack", "data-digest", "provisioning", "fencing", "identity")) == {"ok"}
    assert found["recovery"]["verdict"] == "warning" and "--erl 1" in found["recovery"]["remedy"]
    assert "APTPL" in found["fencing"]["summary"]
    assert f"--portal {lio.portals[1]}" in found["paths"]["remedy"]
    assert proxy.pdus(Op.SNACK, snack_type=0)
    # Its one command with data asks for PREEMPT AND ABORT, with a key that nobody has.
    assert [pdu.cdb[:2] for pdu in proxy.pdus(Op.COMMAND, writes=1)] == [b"\x5f\x05"]
    assert not proxy.pdus(Op.TMF)

    assert examine(node, lio.url, "--portal", lio.portals[1])["paths"]["verdict"] == "ok"


def test_lio_gets_the_lines_that_turn_on_level_1(node, make_lio):
    lio = make_lio(erl=0)
    found = examine(node, lio.url)
    group = f"targetcli /iscsi/{lio.name}/tpg1"
    assert f"{group} set parameter ErrorRecoveryLevel=1" in found["recovery"]["remedy"]
    assert f"{group} set attribute default_erl=1" in found["recovery"]["remedy"]
    assert "snack" not in found and "emulate_tpu=1" in found["provisioning"]["remedy"]


@on_targets("lio", "istgt", "scst", "spdk", "gotgt")
def test_no_level_is_recommended_that_is_not_known_to_work(node, make_target):
    found = examine(node, make_target().url)
    assert (found["recovery"]["verdict"], found["recovery"]["remedy"]) == ("ok", None)


def test_tgt_grants_a_level_that_it_cannot_deliver(node, make_tgt, make_proxy):
    proxy = make_proxy(make_tgt(keys={"ErrorRecoveryLevel": 2, "DataDigest": "None"}))
    with connected(node.login(proxy.url)[1]) as disk:
        found = examine(node, proxy.url)
        disk.pread(512, 0)
    assert verdicts(found, "snack", "header-digest", "data-digest", "fencing") == [
        "warning", "ok", "warning", "warning"]
    assert "level 0 is what works" in found["recovery"]["summary"]
    assert "tgtadm" in found["data-digest"]["remedy"]
    assert proxy.pdus(Op.SNACK)

    running, *others = proxy.connections
    assert not running.closed_by
    assert running.pdus[0].isid not in {other.pdus[0].isid for other in others if other.pdus}


def test_the_text_gives_each_remedy_under_its_finding(node, tgt):
    lines = node.run("doctor", tgt.lun_url()).stdout.splitlines()
    at = next(i for i, line in enumerate(lines) if "LUN 1 provisioning" in line)
    assert lines[at].startswith("note") and "thin_provisioning=1" in lines[at + 1]


def test_each_failure_is_placed(node, make_tgt):
    tgt = make_tgt(chap=("alice", "initiator-secret"))
    with contextlib.closing(Port()) as closed:
        found = examine(node, f"iscsi://{closed}/{tgt.name}", status=3)
        assert verdicts(found, *found) == ["failed"]

        url = tgt.url.replace("://", "://alice%initiator-secret@")
        assert verdicts(examine(node, url, "--portal", closed), "reachability") == ["warning"]

    found = examine(node, tgt.url, status=4)
    assert verdicts(found, "reachability", "authentication") == ["ok", "failed"]
    assert "--secret-file" in found["authentication"]["remedy"]
    padded = ["--user", "alice", "--secret-file", node.secret_file("initiator-secret \n")]
    assert "spaces" in examine(node, tgt.url, *padded, status=4)["authentication"]["remedy"]
    assert tgt.url in examine(node, tgt.url + "x", status=5)["discovery"]["summary"]
    assert verdicts(examine(node, url + "/9", status=5), "luns") == ["failed"]


def test_a_disk_without_reservations_is_unfit_for_fencing(node, scope):
    assert "unfit" in examine(node, scope.serve(Scripted()).url)["fencing"]["summary"]


def test_a_remedy_has_nothing_of_the_targets_that_a_shell_would_run(node, scope):
    target = scope.serve(Scripted(luns={0: BrandedDisk("LIO-ORG")}, name="iqn.x:$(a)"))
    url = node.run("discover", target.portal).stdout.strip()
    assert "targetcli /iscsi/iqn.x:%24%28a%29/tpg" in examine(node, url)["recovery"]["remedy"]


def test_a_hung_disk_is_reported_and_never_reset(node, scope):
    class Hangs(Scripted):
        def on_command(self, task):
            return HOLD if task.cdb[0] == 0x5E else super().on_command(task)

    target = scope.serve(Hangs())
    found = examine(node, target.url, "--timeout", "2", "--command-timeout", "0.1")
    assert "in vain" in found["fencing"]["summary"]
    assert not target.pdus(Op.TMF)
