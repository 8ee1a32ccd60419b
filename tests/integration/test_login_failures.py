"""Each way for a first login to fail has its own message and exit code."""

import contextlib

import pytest

from rig.pdu import Op, Pdu
from rig.scripted import Hangup, Refuse, Scripted
from rig.system import Port

USAGE, UNREACHABLE, AUTH, NOT_FOUND, BUSY, TIMEOUT, PROTOCOL, UNSUPPORTED = 2, 3, 4, 5, 6, 9, 10, 11


@pytest.fixture(params=["login", "luns"])
def fails(request, node):
    def check(url, status, words, *options):
        result = node.run(request.param, url, *options, status=status)
        assert words in result.stderr
        assert result.stdout == ""
        assert node.json("status")["logins"] == []
        return result.stderr

    return check


def test_a_wrong_secret(fails, make_tgt):
    tgt = make_tgt(chap=("alice", "the-right-secret"))
    url = tgt.url.replace("://", "://alice%the-wrong-secret@")
    assert "wrong-secret" not in fails(url, AUTH, "authentication failed")


def test_an_unknown_target(fails, tgt):
    fails(tgt.url + "x", NOT_FOUND, "target not found")


def test_a_closed_port(fails):
    with contextlib.closing(Port()) as port:
        assert str(port) in fails(f"iscsi://{port}/iqn.2026-01.test:x", UNREACHABLE, "refused")


def test_a_silent_peer(fails, scope):
    silent = scope.serve(Scripted())
    silent.on_pdu = lambda connection, pdu: True
    fails(silent.url, TIMEOUT, silent.portal, "--timeout", "0.3")


@pytest.mark.parametrize("banner", [b"SSH-2.0-OpenSSH_9.2\r\n",
                                    b"HTTP/1.1 400 Bad Request\r\n" + b"Header: value\r\n" * 4])
def test_a_peer_that_is_not_iscsi(fails, scope, banner):
    other = scope.serve(Scripted())
    other.on_connect = lambda connection: connection.socket.sendall(banner)
    other.on_pdu = lambda connection, pdu: True
    fails(other.url, PROTOCOL, "iSCSI")


def test_a_mistyped_url(fails):
    assert "hunter2" not in fails("iscsi:/alice%hunter2@127.0.0.1:1/iqn.a:b", USAGE, "iscsi://")


def test_a_peer_that_hangs_up(fails, scope):
    class HangsUp(Scripted):
        def on_pdu(self, connection, pdu):
            raise Hangup

    fails(scope.serve(HangsUp()).url, UNREACHABLE, "closed")


def test_an_unavailable_target_is_not_waited_for(fails, scope):
    class Booting(Scripted):
        def on_login(self, *_):
            raise Refuse(0x0301)

    target = scope.serve(Booting())
    fails(target.url, BUSY, "unavailable")
    assert len(target.connections) == 1


def test_a_digest_that_the_target_lacks(fails, make_tgt):
    tgt = make_tgt(keys={"DataDigest": "None"})
    fails(tgt.url, UNSUPPORTED, "--data-digest auto", "--data-digest", "crc32c")


def test_endless_login_text(fails, scope):
    class Endless(Scripted):
        def on_pdu(self, connection, pdu):
            connection.send(Pdu(Op.LOGIN_RESPONSE, b"x" * 8192, itt=pdu.itt, continues=1))
            return True

    fails(scope.serve(Endless()).url, PROTOCOL, "limit of 65536 bytes")
