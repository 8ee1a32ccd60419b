"""CHAP and mutual CHAP: on the real targets, and against the habits of others."""

import base64

import pytest

from rig.pdu import Op
from rig.scripted import Hangup, Refuse, Scripted
from rig.system import wait_until

CHAP = ("alice", "initiator-secret")
MUTUAL = ("array", "the-target-secret")
UNREACHABLE, AUTH = 3, 4


def credentials(node, chap=CHAP, mutual=None):
    words = ["--user", chap[0], "--secret-file", node.secret_file(chap[1])]
    if mutual:
        words += ["--target-user", mutual[0], "--target-secret-file", node.secret_file(mutual[1])]
    return words


def authentication(node, url, *options):
    node.login(url, *options)
    method = node.json("status", url)["paths"][0]["authentication"]
    node.run("logout", url)
    return method


def offers(recorder):
    return [pdu.keys["CHAP_A"] for pdu in recorder.pdus(Op.LOGIN) if "CHAP_A" in pdu.keys]


def test_every_algorithm_on_lio(node, make_lio):
    lio = make_lio(chap=CHAP, mutual=MUTUAL)
    one_way = make_lio(chap=CHAP)
    for name in "MD5", "SHA-1", "SHA-256", "SHA3-256":
        only = ("--chap-algorithms", name)
        assert authentication(node, one_way.url, *credentials(node), *only) == f"CHAP {name}"
        both = credentials(node, mutual=MUTUAL)
        assert authentication(node, lio.url, *both, *only) == f"mutual CHAP {name}"
    assert authentication(node, lio.url, *both) == "mutual CHAP SHA3-256"

    wrong = credentials(node, mutual=(MUTUAL[0], "some-other-secret"))
    assert "does not know the target secret" in node.run("luns", lio.url, *wrong, status=AUTH).stderr
    wrong = credentials(node, (CHAP[0], "some-other-secret"))
    assert 'user "alice" or its secret' in node.run("luns", one_way.url, *wrong, status=AUTH).stderr
    lio.set("AuthMethod", "CHAP,None")
    assert "requires authentication" in node.run("luns", lio.url, status=AUTH).stderr
    # With no method in common, LIO just hangs up.
    assert "--secret-file" in node.run("luns", one_way.url, status=UNREACHABLE).stderr


@pytest.mark.parametrize("mutual", [None, MUTUAL])
def test_tgt_misreads_sha256_and_gets_one_retry_with_md5(node, make_tgt, make_proxy, mutual):
    proxy = make_proxy(make_tgt(chap=CHAP, mutual=mutual))
    method = authentication(node, proxy.url, *credentials(node, mutual=mutual))
    assert method == ("mutual CHAP MD5" if mutual else "CHAP MD5")
    assert offers(proxy) == ["8,7,6,5", "5"]
    wait_until(lambda: "MD5" in node.log())


def test_istgt(node, make_istgt):
    istgt = make_istgt(chap=CHAP, mutual=MUTUAL)
    assert authentication(node, istgt.url, *credentials(node, mutual=MUTUAL)) == "mutual CHAP MD5"


def test_credentials_in_the_url_as_libiscsi_spells_them(node, make_tgt):
    tgt = make_tgt(chap=("alice", "p%ss/w@rd:12345"), mutual=MUTUAL)
    url = tgt.url.replace("://", "://alice%p%ss/w@rd:12345@")
    node.run("luns", f"{url}?target_user={MUTUAL[0]}&target_password={MUTUAL[1]}")
    node.run("luns", f"{url}?target_user={MUTUAL[0]}&target_password=other-secret", status=AUTH)


def test_discovery_with_chap(node, make_tgt):
    tgt = make_tgt(discovery_chap=CHAP)
    assert "requires authentication" in node.run("discover", tgt.portal, status=AUTH).stderr
    assert tgt.url in node.run("discover", tgt.portal, *credentials(node)).stdout


def test_a_target_that_skips_mutual_chap_is_refused(node, tgt, scope):
    class Skips(Scripted):
        def on_login(self, connection, request, keys, reply):
            if "CHAP_R" in keys:
                reply.clear()

    skips = scope.serve(Skips(chap=CHAP, mutual=MUTUAL))
    for target in tgt, skips:
        result = node.run("luns", target.url, *credentials(node, mutual=MUTUAL), status=AUTH)
        assert "CHAP" in result.stderr
    assert not skips.tasks


def test_equal_secrets_are_refused_before_anything_is_sent(node, scope):
    target = scope.serve(Scripted(chap=CHAP, mutual=("array", CHAP[1])))
    result = node.run("luns", target.url, *credentials(node, mutual=target.mutual), status=2)
    assert "secrets are the same" in result.stderr
    assert not target.connections


def test_a_long_challenge_in_base64_with_a_hex_identifier(node, scope):
    class Unusual(Scripted):
        challenge_size = 1024
        text_piece = 100

        def on_login(self, connection, request, keys, reply):
            if "CHAP_C" in reply:
                reply["CHAP_C"] = "0b" + base64.b64encode(connection.login.challenge).decode()
                reply["CHAP_I"] = hex(reply["CHAP_I"])

    target = scope.serve(Unusual(chap=CHAP))
    assert authentication(node, target.url, *credentials(node)) == "CHAP SHA3-256"


@pytest.mark.parametrize("failure", [Hangup(), Refuse(0x0201), Refuse(0x0200)])
def test_a_target_that_fails_on_more_than_md5(node, scope, failure):
    class Md5Only(Scripted):
        def on_login(self, connection, request, keys, reply):
            if keys.get("CHAP_A", "5") != "5":
                raise failure

    target = scope.serve(Md5Only(chap=CHAP))
    result = node.run("luns", target.url, *credentials(node))
    assert offers(target) == ["8,7,6,5", "5"]
    assert "MD5" in result.stderr

    strong = ("--chap-algorithms", "sha256,sha1")
    assert node.run("luns", target.url, *credentials(node), *strong, status=None).returncode != 0
    assert offers(target)[2:] == ["7,6"]


def test_a_trace_shows_the_login_and_no_secret(node, make_tgt, make_proxy):
    proxy = make_proxy(make_tgt(chap=CHAP, mutual=MUTUAL))
    result = node.run("luns", proxy.url, *credentials(node, mutual=MUTUAL), "--trace")
    output = (result.stdout + result.stderr).lower()
    for shown in "login request", "chap_n=alice", "chap_r=(hidden)", "scsi command", "logout":
        assert shown in output
    values = [value[2:] for pdu in proxy.pdus() if pdu.op in (Op.LOGIN, Op.LOGIN_RESPONSE)
              for key, value in pdu.keys.items() if key in ("CHAP_R", "CHAP_C")]
    assert len(values) >= 4
    for hidden in CHAP[1], MUTUAL[1], *values:
        assert hidden[:16].lower() not in output
