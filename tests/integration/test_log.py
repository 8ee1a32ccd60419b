"""Where a login's log goes, and that I/O never waits for it."""

import concurrent.futures
import contextlib
import os
import socket

import pytest

from rig import MIB
from rig.nbd_clients import connected
from rig.node import program
from rig.scripted import Hangup, Scripted
from rig.system import require, wait_until


def test_a_log_that_nobody_reads_does_not_stop_io(node, tgt):
    login = node.start("login", "--foreground", "--trace", tgt.url)
    with concurrent.futures.ThreadPoolExecutor() as pool, contextlib.ExitStack() as at_the_end:
        at_the_end.callback(login.terminate)  # which also ends the reader
        disk = at_the_end.enter_context(connected(login.stdout.readline().strip()))
        for _ in range(8000):  # more lines than the log's queue and the pipe hold
            disk.pread(512, 0)
        complaint = pool.submit(next, (line for line in login.stderr if "keep up" in line))
        wait_until(lambda: disk.pread(512, 0) and complaint.done(), "the log to catch up")
    assert "lost" in complaint.result()


def test_the_default_log_does_not_grow_for_ever(node, tgt):
    log = node.json("login", tgt.url)["log"]
    wait_until(lambda: "logged in" in node.log(), "the log to catch up")
    os.truncate(log, 4 * MIB)
    node.run("reset", tgt.lun_url())
    node.run("logout", tgt.url)
    assert os.path.getsize(f"{log}.old") > 4 * MIB
    assert os.path.getsize(log) < MIB and "logged out" in node.log()


def test_standard_error_that_leads_to_the_journal_gets_levels(node, tgt, scratch):
    with open(scratch / "stream", "w") as stream:
        identity = os.fstat(stream.fileno())
        node.start("login", "--foreground", tgt.url, stderr=stream,
                   env={"JOURNAL_STREAM": f"{identity.st_dev}:{identity.st_ino}"}).stdout.readline()
    tgt.stop()
    wait_until(lambda: "\n<4>lost the session" in (scratch / "stream").read_text(), "the warning")
    assert (scratch / "stream").read_text().startswith("<6>holdfast ")
    node.kill()


def test_the_journal_gets_the_target_as_a_field(node, tgt, scratch):
    """The journal is a socket of the test's own, in a /run of its own."""
    require("unshare", root=True)
    (scratch / "systemd/journal").mkdir(parents=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as journal:
        journal.bind(str(scratch / "systemd/journal/socket"))
        journal.settimeout(60)
        node.execute("unshare", "--mount", "sh", "-c", 'mount -n --bind "$0" /run && exec "$@"',
                     scratch, program("holdfast"), "login", tgt.url, "--log", "journal")
        fields = dict(line.split("=", 1) for line in journal.recv(4096).decode().splitlines())
    assert (fields["HOLDFAST_TARGET"], fields["PRIORITY"]) == (tgt.name, "6")
    assert f"logging in to {tgt.url}" in fields["MESSAGE"]


@pytest.mark.parametrize("log", [[], ["--log", "stderr"]], ids=["file", "stderr"])
def test_a_warning_during_the_login_reaches_the_terminal_once(node, scope, scratch, log):
    target = scope.serve(Scripted(chap=("alice", "initiator-secret")))

    def refuse_a_list(connection, request, keys, reply):
        if "," in keys.get("CHAP_A", ""):
            raise Hangup

    target.on_login = refuse_a_list
    url = target.url.replace("://", "://alice%initiator-secret@")
    with open(scratch / "terminal", "w") as terminal:
        assert node.start("login", url, *log, stderr=terminal).wait() == 0
    target.cut()
    wait_until(lambda: len(target.connections) > 2 and target.sessions(), "a new login")
    node.run("logout", target.url)
    shown = (scratch / "terminal").read_text()
    assert shown.count("MD5 alone") == 1
    assert ("lost the session" in shown) == bool(log)


def test_a_failed_login_is_explained_once(node, scope):
    url = scope.serve(Scripted()).url + "x"
    assert node.run("login", url, status=5).stderr.count("target not found") == 1
