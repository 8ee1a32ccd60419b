"""What Holdfast concludes from sessions that are lost again and again, and what it does not."""

import shutil
import threading
import time

import pytest

from rig import KIB, MIB
from rig.kinds import on_targets
from rig.nbd_clients import connected, fio_command, verify_options
from rig.node import program
from rig.pdu import Op
from rig.scripted import Hangup, Scripted
from rig.scripted_habits import LikeSpdk
from rig.system import require, run, wait_until

FLUSHES = (0x35, 0x91)
RIVAL = "Another host may be using the same initiator name"


def final_log(node, url):
    node.run("logout", url)
    return node.log()


def connections(node, url):
    return node.json("status", url)["paths"][0]["connections"]


def check_fall_back(node, target):
    uri = node.login(target.url, "--connections", 2)[1]
    while "one connection from now on" not in node.log():
        run(*fio_command(uri, **verify_options(size=4 * MIB, iodepth=32)))
    run(*fio_command(uri, **verify_options(size=4 * MIB, iodepth=32)))
    assert connections(node, target.url) == 1
    log = final_log(node, target.url)
    assert log.count("lost the session") == 3 and "alarm" not in log


def test_a_target_like_spdk_gets_one_connection(node, scope):
    check_fall_back(node, scope.serve(LikeSpdk()))


@on_targets("spdk")
def test_spdk_gets_one_connection(node, make_target):
    check_fall_back(node, make_target())


@pytest.mark.parametrize("portals", [1, 2])
@pytest.mark.parametrize("way", ["cut", "logout"])
def test_cuts_and_requested_logouts_blame_no_other_host(node, scope, way, portals):
    target = scope.serve(Scripted(portals=portals))
    node.login(target.url, *(word for portal in target.portals[1:] for word in ("--portal", portal)))
    for _ in range(5):
        sessions = wait_until(lambda: len(target.sessions()) == portals and target.sessions())
        for session in sessions:
            session.close() if way == "cut" else session.async_message(1, parameter3=1)
        wait_until(lambda: all(session.closed for session in sessions))
    wait_until(lambda: len(target.sessions()) == portals)
    log = final_log(node, target.url)
    assert "back off" in log and RIVAL not in log


@on_targets("tgt", "lio", "scst")
def test_a_cloned_host_is_named(node, make_node, make_target, kind):
    """tgt keeps both sessions if the two logins overlap, so there the hosts wait their turn."""
    target = make_target(keys={"DefaultTime2Wait": 1} if kind == "tgt" else {})
    node.login(target.url)
    clone = make_node(node.name)
    shutil.copytree(node.state_dir, clone.state_dir)
    clone.start("login", target.url)
    wait_until(lambda: RIVAL in node.log(), "the cause to be named")


class SilentInFlush(Scripted):
    """Reads nothing, not even a ping, while it flushes."""

    def on_connect(self, connection):
        connection.flush_ends = 0

    def on_pdu(self, connection, pdu):
        if pdu.op == Op.COMMAND and pdu.scsi_op in FLUSHES:
            connection.flush_ends = time.monotonic() + 2
            threading.Timer(2, self._take, (connection, pdu)).start()
        return time.monotonic() < connection.flush_ends

    def _take(self, connection, pdu):
        with self.lock:
            connection.take(pdu)


def write_and_flush(uri):
    with connected(uri) as disk:
        disk.pwrite(b"x" * 4 * KIB, 0)
        disk.flush()


@pytest.mark.parametrize("level", [0, 1])
def test_with_pings_off_a_silent_flush_ends(node, scope, level):
    target = scope.serve(SilentInFlush(keys={"ErrorRecoveryLevel": level}))
    write_and_flush(node.login(target.url, "--ping-interval", 0, "--ping-timeout", 0.5)[1])
    assert len(target.connections) == 1
    assert all(pdu.itt == 0xFFFFFFFF for pdu in target.pdus(Op.NOP_OUT))


def test_a_flush_that_silences_the_target_raises_an_alarm_and_gets_more_time(node, scope):
    target = scope.serve(SilentInFlush())
    write_and_flush(node.login(target.url, "--ping-timeout", 0.5)[1])
    (alarm,) = wait_until(lambda: [line for line in node.log().splitlines() if "alarm" in line])
    assert "opcode 0x35" in alarm and "--ping-interval 0" in alarm


def test_a_command_that_the_target_hangs_up_on_raises_an_alarm(node, scope):
    class Allergic(Scripted):
        def on_command(self, task):
            if task.cdb[0] in FLUSHES and len(self.connections) <= 3:
                raise Hangup
            return super().on_command(task)

    target = scope.serve(Allergic())
    write_and_flush(node.login(target.url)[1])
    (alarm,) = [line for line in final_log(node, target.url).splitlines() if "alarm" in line]
    assert "opcode 0x35" in alarm and "target's log" in alarm


@pytest.mark.parametrize("failure", ["fails", "hangs"])
def test_a_relogin_outlasts_the_name_service(node, scope, scratch, failure):
    """The login has an /etc of its own, in which only a file gives names. Opening a FIFO hangs."""
    require("unshare", root=True)
    target = scope.serve(Scripted())
    (scratch / "nsswitch.conf").write_text("hosts: files\n")
    (scratch / "hosts").write_text("127.0.0.1 nas.test\n")
    url = target.url.replace("127.0.0.1", "nas.test")
    uri = node.execute("unshare", "--mount", "sh", "-c", 'mount -n --bind "$0" /etc && exec "$@"',
                       scratch, program("holdfast"), "login", url).stdout.strip()
    (scratch / "hosts").unlink()
    if failure == "hangs":
        run("mkfifo", scratch / "hosts")
    target.cut()
    write_and_flush(uri)
    wait_until(lambda: "the address that last worked" in node.log(), "the log")
