"""The fault proxy does what the recovery tests rely on."""

import json
import socket
import sys

import pytest

from rig import SOURCE, faults
from rig.pdu import NO_TAG, Digests, Op, Pdu, crc32c, encode_keys
from rig.system import split_portal, wait_until

BOTH = Digests(True, True)


class Pinger:
    """Logs in to tgt with both digests, and sends NOP-Outs."""

    def __init__(self, portal, name):
        self.socket = socket.create_connection(split_portal(portal), 60)
        self.stream = self.socket.makefile("rb")
        keys = {"InitiatorName": "iqn.2026-01.test.holdfast:pinger", "TargetName": name,
                "HeaderDigest": "CRC32C,None", "DataDigest": "CRC32C", "DefaultTime2Wait": 0}
        login = Pdu(Op.LOGIN, encode_keys(keys), immediate=1, transit=1, csg=1, nsg=3, isid=1)
        self.socket.sendall(login.encode())
        while not Pdu.read(self.stream).transit:
            login.data = b""
            self.socket.sendall(login.encode())

    def ping(self, *tags):
        for tag in tags:
            ping = Pdu(Op.NOP_OUT, b"hello", immediate=1, final=1, itt=tag, ttt=NO_TAG)
            self.socket.sendall(ping.encode(BOTH))

    def answer(self):
        return Pdu.read(self.stream, BOTH)

    def close(self):
        self.stream.close()
        self.socket.close()


@pytest.fixture
def proxy(tgt, make_proxy):
    return make_proxy(tgt)


@pytest.fixture
def pinger(proxy):
    made = Pinger(proxy.portal, proxy.name)
    yield made
    made.close()


def test_crc32c_matches_the_rfc():
    assert crc32c(bytes(32)) == 0x8A9136AA


def test_rules_strike_the_pdus_that_they_name(proxy, pinger):
    proxy.on(Op.NOP_IN, faults.drop, itt=1)
    proxy.on(Op.NOP_IN, faults.duplicate, itt=2)
    proxy.on(Op.NOP_IN, faults.hold, itt=3)
    proxy.on(Op.NOP_IN, faults.edit(data=b"other"), itt=4)
    proxy.on(Op.NOP_IN, faults.damage_data, every=2)
    answers = []
    for tag, count in enumerate([0, 2, 0, 1, 1, 1], 1):
        pinger.ping(tag)
        answers += [pinger.answer() for _ in range(count)]
    proxy.release()
    answers.append(pinger.answer())
    assert [(pdu.itt, pdu.data, pdu.digests_ok()) for pdu in answers] == [
        (2, b"hello", True), (2, b"hello", True), (4, b"other", True), (5, b"hello", True),
        (6, b"he9lo", False), (3, b"hello", True)]
    assert [pdu.itt for pdu in proxy.pdus(Op.NOP_IN, fault="damage_data")] == [6]
    assert all(pdu.digests_ok() for pdu in proxy.pdus())


def test_a_cut_can_fall_within_a_pdu(proxy, pinger):
    proxy.on(Op.NOP_IN, faults.cut_within)
    pinger.ping(1)
    assert len(pinger.socket.recv(100)) == 32
    with pytest.raises(ConnectionResetError):
        pinger.socket.recv(100)
    assert proxy.connections[0].closed_by == "proxy"


def test_a_black_hole_hides_a_close_until_it_ends(tgt, proxy, pinger):
    proxy.black_hole()
    pinger.ping(1)
    pinger.close()
    wait_until(lambda: proxy.connections[0].closed_by == "initiator")
    assert len(tgt.initiators()) == 1 and not proxy.pdus(Op.NOP_IN)
    proxy.restore()
    wait_until(lambda: not tgt.initiators())


def test_a_refusing_proxy_comes_back_on_its_port(proxy):
    proxy.refuse()
    with pytest.raises(ConnectionRefusedError):
        Pinger(proxy.portal, proxy.name)
    proxy.restore()
    Pinger(proxy.portal, proxy.name).close()


def test_the_command_reports_what_it_did(tgt, node):
    command = node.spawn(sys.executable, "-m", "rig.proxy", tgt.portal, "damage-data:nop-in:2",
                         cwd=SOURCE / "tests")
    pinger = Pinger(command.stdout.readline().strip(), tgt.name)
    pinger.ping(1, 2)
    assert [pinger.answer().digests_ok() for _ in range(2)] == [True, False]
    command.terminate()
    assert json.load(command.stdout)["faults"] == {"damage_data": 1}
    pinger.close()
