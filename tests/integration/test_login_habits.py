"""How arrays log initiators in: redirects, negotiation, relogins and cloned hosts."""

import shutil

import pytest

from rig.kinds import on_targets
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.scripted import Hangup, Refuse, Scripted
from rig.scripted_habits import LikeGotgt, LikeSpdk
from rig.system import wait_until

AUTH, PROTOCOL = 4, 10
BLOCK = b"holdfast" * 512


def round_trip(uri, offset=0):
    with connected(uri) as disk:
        disk.pwrite(BLOCK, offset)
        assert disk.pread(len(BLOCK), offset) == BLOCK


@pytest.mark.parametrize("permanent", [False, True])
def test_tgt_redirects(node, make_tgt, make_proxy, permanent):
    front = make_tgt()
    real = make_tgt(host="127.0.0.2", name=front.name)
    front.redirect(real, permanent)
    proxy = make_proxy(front)
    uri = node.login(proxy.url)[1]
    round_trip(uri)
    assert real.disk.read(0, len(BLOCK)) == BLOCK
    assert proxy.pdus(Op.LOGIN_RESPONSE)[-1].login_status == (0x0102 if permanent else 0x0101)

    real.restart()
    round_trip(uri, len(BLOCK))
    assert (len(proxy.connections) == 1) == permanent
    node.run("logout", proxy.url)


@pytest.mark.parametrize("at", ["AuthMethod", "CHAP_A", "CHAP_R", "HeaderDigest"])
def test_a_redirect_at_any_stage(node, scope, at):
    chap = ("alice", "initiator-secret")
    real = scope.serve(Scripted(chap=chap))

    class Front(Scripted):
        def on_login(self, connection, request, keys, reply):
            if at in keys:
                raise Refuse(0x0101, TargetAddress=f"{real.portal},1")

    front = scope.serve(Front(chap=chap, name=real.name))
    node.run("luns", front.url.replace("://", "://alice%initiator-secret@"))
    assert real.tasks and not front.tasks
    assert real.connections[0].login.algorithm == 8


def test_a_redirect_loop_ends(node, scope):
    class Loop(Scripted):
        def on_login(self, *_):
            raise Refuse(0x0101, TargetAddress=self.portal)

    target = scope.serve(Loop())
    assert "redirect" in node.run("luns", target.url, status=PROTOCOL).stderr
    assert 2 < len(target.connections) < 20


class Haggler(Scripted):
    """Makes offers of its own, dodges ours, takes extra rounds and sends text in crumbs."""

    text_piece = 7

    def on_login(self, connection, request, keys, reply):
        if "MaxBurstLength" in keys:
            reply.update({"FirstBurstLength": "Irrelevant", "DataPDUInOrder": "NotUnderstood",
                          "DataDigest": "Reject", "OFMarker": "No", "X-com.example.Mode": "Fast"})
            connection.extra_rounds = 5
        connection.extra_rounds = getattr(connection, "extra_rounds", 0) - 1
        return connection.extra_rounds >= 0


def test_a_target_that_haggles(node, scope):
    target = scope.serve(Haggler())
    round_trip(node.login(target.url)[1])
    answers = target.connections[0].login.received
    assert (answers["OFMarker"], answers["X-com.example.Mode"]) == ("No", "NotUnderstood")
    keys = node.json("status", target.url)["paths"][0]["keys"]
    assert (keys["HeaderDigest"]["granted"], keys["DataDigest"]["granted"]) == ("CRC32C", "None")


def check_discovery_and_login(node, target):
    assert target.url in node.run("discover", target.portal).stdout
    round_trip(node.login(target.url, "--set", "ImmediateData=No",
                          "--set", "MaxBurstLength=65536")[1])


def test_a_target_like_gotgt(node, scope):
    target = scope.serve(LikeGotgt())
    check_discovery_and_login(node, target)
    assert not any(pdu.data for pdu in target.pdus(Op.COMMAND))


@on_targets("gotgt")
def test_gotgt(node, make_target):
    check_discovery_and_login(node, make_target())


@pytest.mark.parametrize("refusal", [Hangup, Refuse(0x0207)], ids=["hangs up", "refuses"])
def test_a_target_that_reads_the_names_only_in_the_operational_stage(node, scope, refusal):
    class Forgetful(Scripted):
        def on_login(self, connection, request, keys, reply):
            if request.csg == 1 and "SessionType" not in keys:
                raise refusal

    target = scope.serve(Forgetful())
    uri = node.login(target.url)[1]
    target.cut()
    round_trip(uri)
    assert [connection.login.first.csg for connection in target.connections] == [0, 1, 1]


def check_chap_hint(node, target):
    assert "--user and --secret-file" in node.run("login", target.url, status=AUTH).stderr


def test_a_target_like_spdk_gets_the_hint_about_chap(node, scope):
    target = scope.serve(LikeSpdk(chap=("alice", "initiator-secret")))
    check_chap_hint(node, target)
    assert "--user and --secret-file" in node.run("discover", target.portal, status=AUTH).stderr


@on_targets("spdk", "scst")
def test_a_real_target_gets_the_hint_about_chap(node, make_target):
    check_chap_hint(node, make_target(chap=("alice", "initiator-secret")))


def test_first_burst_is_never_offered_above_max_burst(node, scope):
    target = scope.serve(Scripted())
    node.run("luns", target.url, "--set", "MaxBurstLength=4096")
    assert target.connections[0].login.received["FirstBurstLength"] == "4096"


def test_a_relogin_offers_afresh(node, scope):
    target = scope.serve(Scripted(keys={"MaxBurstLength": 4096, "FirstBurstLength": 512,
                                        "DataDigest": "None"}))
    uri = node.login(target.url)[1]
    target.keys.update(MaxBurstLength=65536, DataDigest="CRC32C")
    target.cut()
    round_trip(uri)
    first, second = target.connections
    assert first.login.received == second.login.received and first.isid == second.isid
    assert second.digests.data and second.granted["MaxBurstLength"] == 65536


def test_a_relogin_outlasts_a_booting_nas(node, scope):
    refusals = []

    class Booting(Scripted):
        def on_login(self, *_):
            if refusals:
                raise Refuse(refusals.pop())

    target = scope.serve(Booting())
    uri = node.login(target.url)[1]
    refusals += [0x0301, 0x0203, 0x0203]
    target.cut()
    round_trip(uri)
    assert not refusals


def test_cloned_hosts_back_off_and_say_why(node, make_node, scope):
    target = scope.serve(Scripted())
    node.login(target.url)
    clone = make_node(node.name)
    shutil.copytree(node.state_dir, clone.state_dir)
    wait_until(lambda: clone.run("login", target.url, status=None).returncode == 0, "the clone")

    wait_until(lambda: "clone" in (node.log() + clone.log()).lower(), "the cause to be named")
    assert len({connection.nexus for connection in target.connections}) == 1
    starts = lambda: [connection.time for connection in target.connections]
    wait_until(lambda: any(b - a > 0.9 for a, b in zip(starts()[2:], starts()[3:])), "a back-off")
    assert len(target.connections) < 100
