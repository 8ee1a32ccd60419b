"""holdfast pr on LIO, tgt and the scripted target, read back through libiscsi."""

import json
import struct

import pytest

from rig import faults
from rig.fencing import (PREEMPT, REGISTER, REGISTER_IGNORE, WRITES, Witness, is_reserve_out,
                         login_status, lun_status, try_write)
from rig.pdu import Op
from rig.scripted import MemoryDisk, Scripted, Status
from rig.system import require, wait_until
from rig.target import Disk

USAGE, SYSTEM, CONFLICT, UNSUPPORTED = 2, 1, 7, 11
TYPES = {1: "write-exclusive", 3: "exclusive-access", 5: "write-exclusive-registrants-only",
         6: "exclusive-access-registrants-only", 7: "write-exclusive-all-registrants",
         8: "exclusive-access-all-registrants"}


@pytest.fixture
def tgt(make_tgt):
    return make_tgt(keys={"DefaultTime2Wait": 0})


@pytest.fixture(params=[pytest.param("lio", marks=pytest.mark.guest), "tgt"])
def target(request):
    return request.getfixturevalue(request.param)


def pr_of(node, target):
    def pr(action, *options, status=0):
        __tracebackhide__ = True
        return node.run("pr", action, target.lun_url(1), *options, status=status)

    pr.json = lambda action, *options: node.json("pr", action, target.lun_url(1), *options)
    return pr


@pytest.mark.parametrize("logged_in", [True, False], ids=["logged in", "without a login"])
def test_a_reservation_from_start_to_end(target, make_node, logged_in):
    nodes = [make_node(), make_node()]
    if logged_in:
        for node in nodes:
            node.login(target.url)
    a, b = (pr_of(node, target) for node in nodes)
    witness = Witness(target)
    assert a("read-keys").stdout == "generation 0, 0 keys\n"

    a("register", "--key", "0x00FEDCBA9876543210")
    assert a("read-keys").stdout == "generation 1, 1 key\n  0xfedcba9876543210 (this node)\n"
    a("register", "--param-sark=fedcba9876543210")
    b("register-ignore", "--key", "00B2")
    for _ in range(2):
        a("reserve", "--prout-type", "5")
    assert witness.keys() == {0xFEDCBA9876543210, 0xB2}
    assert witness.reservation() == (0xFEDCBA9876543210, 5)
    assert b.json("read-reservation")["reservation"] == {
        "key": "0xfedcba9876543210", "type": 5, "type_name": TYPES[5]}
    assert "key 0xfedcba9876543210" in b("reserve", status=CONFLICT).stderr

    assert "nothing to preempt" in b("preempt", "--other-key", "0xdead").stderr
    b("preempt", "--param-rk", "0XB2", "--param-sark", "FEDCBA9876543210", "--prout-type", "6")
    assert (witness.keys(), witness.reservation()) == ({0xB2}, (0xB2, 6))
    assert "lost its key 0xfedcba9876543210 (fenced)" in a("read-keys").stdout
    assert "this node is fenced" in a("clear", status=CONFLICT).stderr

    b("release")
    assert witness.reservation() is None
    for _ in range(2):
        b("unregister")
    assert witness.keys() == set()
    a("register", "--key", "a1")
    assert a.json("clear")["this_node"] == {"state": "unregistered", "key": None}
    assert witness.keys() == set()


def test_every_type_by_name(target, make_node):
    holder, stranger = make_node(), make_node()
    uris = [node.login(target.url)[1] for node in (holder, stranger)]
    pr, witness = pr_of(holder, target), Witness(target)
    pr("register", "--key", "a1")
    assert pr.json("capabilities")["types"] == list(TYPES)
    for number, name in TYPES.items():
        pr("reserve", "--type", name.upper().replace("-", " ") if number == 6 else name)
        assert pr.json("read-reservation")["reservation"]["type"] == number
        assert [try_write(uri) for uri in uris] == [None, "EPERM"]
        if number == 7:
            assert witness.reservation() == (0, 7)
        pr("release", "--type", number)
    assert try_write(uris[1]) is None


def test_a_lun_that_another_holds_exclusively_can_be_taken_over(target, make_node):
    old, new = make_node(), make_node()
    pr_of(old, target)("register", "--key", "a1")
    pr_of(old, target)("reserve", "--type", "exclusive-access")
    pr = pr_of(new, target)
    pr("register", "--key", "b2")
    pr("preempt", "--other-key", "a1")
    assert try_write(new.login(target.url)[1]) is None
    assert Witness(target).reservation() == (0xB2, 3)


def test_a_registration_holds_for_later_logins_and_uses_the_running_one(target, node, make_proxy):
    link = make_proxy(target)
    pr = pr_of(node, link)
    pr("register", "--key", "a1")
    pr("reserve", "--type", "write-exclusive")
    uri = node.login(link.url, "--erl", "0")[1]
    assert try_write(uri) is None

    sessions = len(link.connections)
    assert pr.json("read-keys")["this_node"] == {"state": "registered", "key": "0xa1"}
    assert len(link.connections) == sessions
    link.cut()
    assert try_write(uri) is None
    assert Witness(target).registrations() == [0xA1]
    assert "key 0xa1 is registered" in node.run("status").stdout
    commands = [pdu.cdb[0] for pdu in link.connections[-1].pdus if pdu.op == Op.COMMAND]
    assert sum(opcode in WRITES for opcode in commands) == 1, "the write met a conflict first"


def lose_answer(link, action):
    """Cuts the link when the answer to the next such command comes."""
    sent = link.on(is_reserve_out(action), faults.edit())
    return link.on(lambda pdu: sent.hits and pdu.op == Op.RESPONSE, faults.cut)


@pytest.mark.parametrize("arrives", [True, False], ids=["answer lost", "command lost"])
def test_a_lost_command_is_settled_by_reading(target, make_node, make_proxy, arrives):
    link, node = make_proxy(target), make_node()
    node.login(link.url, "--erl", "0")
    pr = pr_of(node, link)
    pr_of(make_node(), target)("register", "--key", "b2")

    def lose(action):
        return lose_answer(link, action) if arrives else link.on(is_reserve_out(action), faults.cut)

    rule = lose(REGISTER)
    pr("register", "--key", "a1")
    assert rule.hits == 1
    rule = lose(PREEMPT)
    pr("preempt", "--other-key", "b2")
    assert rule.hits == 1
    assert len(link.pdus(is_reserve_out(PREEMPT))) == (1 if arrives else 2)
    assert Witness(target).keys() == {0xA1}
    assert lun_status(node)["reservation"]["state"] == "registered"


def test_the_options_that_lio_has(make_lio, make_node):
    nodes = [make_node(), make_node(), make_node()]
    lio = make_lio(acls=[node.name for node in nodes], groups=2)
    a, b, _ = (pr_of(node, lio) for node in nodes)
    nodes[0].login(lio.url)
    isid = login_status(nodes[0])["paths"][0]["isid"].removeprefix("0x")

    def registrations():
        return {(entry["key"], entry["initiator"], entry["holder"], entry["all_target_ports"])
                for entry in a.json("full-status")["registrations"]}

    a("register", "--key", "a1", "--aptpl", "--transport-id", f"{nodes[2].name},i,0x00023d000002")
    a("reserve", "--type", "1")
    assert registrations() == {("0xa1", nodes[0].name, True, False),
                               ("0xa1", nodes[2].name, False, False)}
    assert f"{nodes[0].name}  {isid}" in a("full-status").stdout
    assert "yes, and active" in a("capabilities").stdout

    b("register", "--key", "b2", "--all-tg-pt")
    assert ("0xb2", nodes[1].name, False, True) in registrations()
    assert nodes[0].name in b("reserve", status=CONFLICT).stderr
    b("unregister")

    a("register-move", "--other-key", "c3", "--transport-id", f"{nodes[1].name},i,0x00023D000001",
      "--relative-target-port", a.json("full-status")["registrations"][0]["relative_port"],
      "--unregister")
    assert registrations() == {("0xc3", nodes[1].name, True, False),
                               ("0xa1", nodes[2].name, False, False)}
    assert "reservation" not in lun_status(nodes[0])


def test_what_tgt_lacks_is_named(tgt, node):
    pr = pr_of(node, tgt)
    for option, words in [("--aptpl", "APTPL"), ("--all-tg-pt", "ALL_TG_PT"),
                          ("--transport-id=iqn.2026-01.test:x", "SPEC_I_PT")]:
        assert f"lacks {words}" in pr("register", "--key=1", option, status=UNSUPPORTED).stderr
    assert "lacks READ FULL STATUS" in pr("full-status", status=UNSUPPORTED).stderr
    pr_of(node, tgt)("register", "--key", "1")
    assert "lacks PREEMPT AND ABORT" in pr("preempt-abort", "-S", "1", status=UNSUPPORTED).stderr
    refusal = node.run("pr", "read-keys", tgt.lun_url(0), status=UNSUPPORTED)
    assert "no persistent reservations" in refusal.stderr


def test_an_old_style_reserve_is_named(lio, node):
    node.login(lio.url)
    with Witness(lio).old_style_reserve():
        assert "old-style RESERVE" in pr_of(node, lio)("read-keys", status=CONFLICT).stderr


def test_a_vanished_reservation_raises_an_alarm(tgt, node):
    uri = node.login(tgt.url)[1]
    pr_of(node, tgt)("register", "--key", "a1")
    pr_of(node, tgt)("reserve")
    tgt.restart()
    assert try_write(uri) is None
    assert "vanished" in login_status(node)["alarms"][0]
    wait_until(lambda: "nothing guards the disk" in node.log())
    assert Witness(tgt).keys() == set()
    pr_of(node, tgt)("register", "--key", "a1")
    assert login_status(node)["alarms"] == []


def test_damaged_stored_keys_stop_the_login(tgt, node):
    pr_of(node, tgt)("register", "--key", "a1")
    [file] = node.state_dir.glob("*.keys")
    file.write_text(file.read_text().replace("registered", "regis"))
    assert str(file) in node.run("login", tgt.url, status=SYSTEM).stderr


@pytest.mark.parametrize("words, message", [
    ("read-key", "did you mean 'read-keys'"),
    ("read-keys --key 1", "does not take --key"),
    ("register", "needs --key"),
    ("register --key 0", "0 is no key"),
    ("register --key 12g", "hexadecimal"),
    ("register --key 10000000000000000", "64 bits"),
    ("register --key 1 --param-sark 2", "mean the same"),
    ("register --key 1 --transport-id a,b", "NAME,i,0xISID"),
    ("register-ignore --key 1 --transport-id a", "does not take SPEC_I_PT"),
    ("reserve --key 1 --type 2", "no reservation type"),
    ("reserve --key 1 --aptpl", "does not take APTPL"),
    ("reserve", "no key on the LUN"),
    ("release --other-key 2", "no other key"),
    ("preempt --key 1", "needs --other-key"),
    ("register-move --key 1 --other-key 2", "one initiator"),
])
def test_bad_requests_change_nothing(scope, node, words, message):
    target = scope.serve(Scripted(luns={1: Tape([])}))
    assert message in pr_of(node, target)(*words.split(), status=USAGE).stderr
    assert not [task for task in target.tasks if task.cdb[0] == 0x5F]


class Tape(MemoryDisk):
    """A tape drive with others' keys, which takes one REGISTER and one RESERVE."""

    device_type = 1

    def __init__(self, keys):
        super().__init__()
        self.keys, self.reservation = list(keys), b""

    def persistent_reserve_in(self, task):
        body = {0: struct.pack(f">{len(self.keys)}Q", *self.keys), 1: self.reservation}
        data = body.get(task.cdb[1], b"")
        return (struct.pack(">II", len(self.keys), len(data)) + data)[:task.number(7, 9)]

    def persistent_reserve_out(self, task):
        key, new_key = struct.unpack_from(">QQ", task.data)
        if task.cdb[1] == REGISTER and key == 0:
            self.keys.append(new_key)
        elif key not in self.keys:
            raise Status(0x18)
        elif task.cdb[1] == 1:
            self.reservation = struct.pack(">Q5xB2x", key, task.cdb[2])


def test_a_tape_drive_takes_reservations(scope, node):
    target = scope.serve(Scripted(luns={1: Tape([])}))
    pr = pr_of(node, target)
    pr("register", "--key", "7a9e")
    pr("reserve", "--type", "exclusive-access")
    assert target.disk.reservation == struct.pack(">Q5xB2x", 0x7A9E, 3)
    assert pr("read-reservation").stdout == (
        "generation 1, reserved by key 0x7a9e (this node)\n  type 3, exclusive-access\n")


def test_a_thousand_keys_are_listed_and_too_many_refused(scope, node):
    keys = [number << 48 | number for number in range(1, 1001)]
    target = scope.serve(Scripted(luns={1: Tape(keys)}))
    pr = pr_of(node, target)
    assert pr.json("read-keys")["keys"] == [hex(key) for key in keys]
    first, second = (task.number(7, 9) for task in target.tasks if task.cdb[0] == 0x5E)
    assert first < 8008 <= second

    target.disk.keys = keys * 9
    refusal = pr("read-keys", status=UNSUPPORTED)
    assert refusal.stdout == "" and "65535 bytes" in refusal.stderr


def test_a_key_that_could_not_be_stored_is_stored_once_it_can_be(node, tgt):
    login = node.json("login", tgt.url)
    obstacle = node.state_dir / f"{login['id']}.keys"
    obstacle.mkdir()
    refusal = node.run("pr", "register", tgt.lun_url(1), "--param-sark", "0xa1", status=1).stderr
    assert "the device took the command" in refusal and "Is a directory" in refusal
    assert node.json("status", tgt.url)["alarms"]
    obstacle.rmdir()
    wait_until(lambda: not node.json("status", tgt.url)["alarms"], "the key to be stored")
    node.kill()
    assert node.json("pr", "read-keys", tgt.lun_url(1))["this_node"] == {
        "state": "registered", "key": "0xa1"}


def test_a_slow_state_folder_stops_no_io_and_a_key_is_stored_before_it_is_used(
        node, make_tgt, make_proxy, scratch):
    require("strace", root=True)
    link = make_proxy(make_tgt(luns={1: Disk(), 2: Disk()}, keys={"DefaultTime2Wait": 0}))
    uris = node.login(link.url)
    pr_of(node, link)("register", "--key", "a1")
    calls = scratch / "calls"
    tracer = node.spawn("strace", "-f", "-p", login_status(node)["pid"], "-o", calls,
                        "-e", "trace=fsync", "-e", "inject=fsync:delay_enter=200s")
    assert "attached" in tracer.stderr.readline()

    registers = link.on(is_reserve_out(REGISTER_IGNORE), faults.edit(), every=1)
    link.cut()
    wait_until(lambda: "fsync" in calls.read_text(), "the new session's intent to be stored")
    assert try_write(uris[2]) is None
    assert registers.hits == 0
    tracer.kill()
    assert try_write(uris[1]) is None
    assert registers.hits == 1


def test_keys_that_an_earlier_release_stored_are_taken_up(node, tgt):
    pr = pr_of(node, tgt)
    pr("register", "--key", "a1")
    [file] = node.state_dir.glob("*.keys")
    entry = {"state": "fenced", "key": "0xb2", "flags": 16, "notes": [0, 0, 0, 0]}
    file.write_text(json.dumps({"devices": {pr.json("read-keys")["wwid"]: entry}, "version": 1}))
    assert try_write(node.login(tgt.url)[1]) == "EPERM"
    assert pr.json("read-keys")["this_node"] == {"state": "fenced", "key": "0xb2"}
    assert json.loads(file.read_text())["version"] == 1
