"""holdfast discover, and the ways to address a portal."""

import resource

import pytest

from rig import MIB
from rig.pdu import Op, Pdu, encode_keys
from rig.scripted import Scripted

TIMEOUT, PROTOCOL = 9, 10


def urls(node, portal, *options):
    targets = node.json("discover", portal, *options)["targets"]
    return [each["url"] for target in targets for each in target["portals"]]


def listing(scope, *pairs):
    target = scope.serve(Scripted())
    answer = b"".join(pair.replace(b"HERE", target.portal.encode()) + b"\0" for pair in pairs)
    target.on_text = lambda connection, keys: answer
    return target


@pytest.mark.parametrize("host, spelled", [("127.0.0.1", "127.0.0.1"), ("::1", "[::1]"),
                                           ("127.0.0.1", "localhost")])
def test_a_discovered_url_can_be_pasted(node, make_tgt, host, spelled):
    tgt = make_tgt(host=host)
    url = urls(node, f"{spelled}:{tgt.port}")[0]
    assert url == f"iscsi://{spelled}:{tgt.port}/{tgt.name}"
    assert url in node.run("discover", f"{spelled}:{tgt.port}").stdout.split()
    assert 1 in node.login(url)
    assert tgt.initiators() == [node.name]


def test_istgt(node, istgt):
    assert urls(node, istgt.portal) == [istgt.url]


def test_lio_lists_every_portal_group(node, make_lio):
    lio = make_lio(groups=2)
    [target] = [each for each in node.json("discover", lio.portals[1])["targets"]
                if each["target"] == lio.name]
    assert [(each["portal"], each["portal_group"]) for each in target["portals"]] == [
        (lio.portals[1], 2), (lio.portals[0], 1)]


def test_behind_nat_the_portal_that_answered_comes_first(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    assert urls(node, proxy.portal) == [proxy.url, tgt.url]


def test_tgt_cuts_a_long_answer_without_the_c_bit(node, tgt, make_proxy):
    names = [f"iqn.2026-01.test.holdfast:{number:0190}" for number in range(2, 10)]
    for number, name in enumerate(names, 2):
        tgt.admin("-o", "new", "-m", "target", "-t", number, "-T", name)
        tgt.admin("-o", "bind", "-m", "target", "-t", number, "-I", "ALL")
    proxy = make_proxy(tgt)
    found = node.json("discover", proxy.portal, "--set", "MaxRecvDataSegmentLength=512")["targets"]
    assert sorted(each["target"] for each in found) == sorted([tgt.name, *names])
    assert proxy.pdus(Op.TEXT_RESPONSE, final=0, continues=0)


def test_bad_entries_are_skipped_singly(node, scope):
    target = listing(scope, b"TargetName=evil\033[2J", b"TargetAddress=HERE,1",
                     b"TargetName=My Disk/$(x)", b"TargetAddress=[fe80::1%eth7]:3260,1",
                     b"TargetAddress=not a portal", b"TargetAddress=HERE,1", b"junk",
                     b"TargetName=iqn.2026-01.test:plain")
    result = node.run("discover", target.portal)
    assert "3 unusable entries" in result.stderr
    assert "\033" not in result.stdout + result.stderr
    found = urls(node, target.portal)
    assert found == [f"iscsi://{target.portal}/My%20Disk%2F%24%28x%29",
                     f"iscsi://{target.portal}/iqn.2026-01.test:plain"]
    target.name = "My Disk/$(x)"
    node.run("luns", found[0])


def test_no_targets(node, scope):
    assert urls(node, listing(scope).portal) == []


def test_silence_after_the_login_has_a_deadline(node, scope):
    target = scope.serve(Scripted())
    target.on_text = lambda connection, keys: None
    node.run("discover", target.portal, "--timeout", "1", status=TIMEOUT)


def test_an_unanswered_logout_does_not_cost_the_answer(node, scope):
    target = scope.serve(Scripted())
    target.on_logout = lambda connection, request: None
    assert urls(node, target.portal) == [target.url]


def test_an_endless_answer_is_refused_at_the_limit(node, scope):
    class Endless(Scripted):
        def on_pdu(self, connection, pdu):
            if pdu.op == Op.TEXT:
                connection.exp_cmd_sn += not pdu.immediate
                connection.send(Pdu(Op.TEXT_RESPONSE, b"x" * connection.segment, itt=pdu.itt, ttt=1))
                return True

    target = scope.serve(Endless())
    capped = {"ASAN_OPTIONS": node.env["ASAN_OPTIONS"] + ":hard_rss_limit_mb=200"}
    result = node.run("discover", target.portal, "--timeout", "100", env=capped, status=PROTOCOL)
    assert str(16 * MIB) in result.stderr
    assert len(target.pdus(Op.TEXT)) * target.connections[0].segment <= 17 * MIB


def cpu_to_discover(node, scope, count):
    target = listing(scope, *(encode_keys({"TargetName": f"iqn.2026-01.test:{number}",
                                           "TargetAddress": "HERE,1"})[:-1]
                              for number in range(count)))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert len(set(urls(node, target.portal, "--timeout", "120"))) == count
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def test_ten_times_the_targets_cost_about_ten_times_the_cpu(node, scope):
    few, many = (cpu_to_discover(node, scope, count) for count in (1000, 10000))
    print(f"CPU: {few:.3f} s for 1,000 targets, {many:.3f} s for 10,000")
    assert many < 25 * few
