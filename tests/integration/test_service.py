"""The process behind a login: one at a time, with one ISID, and never beyond reach."""

import concurrent.futures
import contextlib
import json
import os
import signal
from pathlib import Path

import nbd
import pytest

from rig import control, faults
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.system import require, wait_until

NOT_FOUND, BUSY, TIMEOUT, PROTOCOL, UNSUPPORTED, CANCELLED = 5, 6, 9, 10, 11, 15


@pytest.fixture
def proxy(tgt, make_proxy):
    return make_proxy(tgt)


def isids(proxy):
    return proxy.working_isids()


def stop(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: "\tT " in Path(f"/proc/{pid}/status").read_text(), "the process to stop")


def hold_a_write(node, proxy):
    """Returns the NBD handle, and the cookie of a write that an outage holds."""
    disk = nbd.NBD()
    disk.connect_uri(node.login(proxy.url)[1])
    proxy.refuse()
    proxy.cut()
    cookie = disk.aio_pwrite(b"x" * 512, 0)
    wait_until(lambda: node.json("status", proxy.url)["luns"][1]["held"], "the write to be held")
    return disk, cookie


def test_the_isid_is_the_same_however_the_target_is_reached(node, make_node, tgt, make_proxy):
    first, moved = make_proxy(tgt), make_proxy(tgt)
    node.run("luns", first.url)
    node.login(first.url.replace("127.0.0.1", "localhost"))
    node.kill()
    isid = node.json("login", moved.url)["paths"][0]["isid"]
    assert isids(first) == isids(moved) == {int(isid, 16)}
    assert make_node().json("login", tgt.url)["paths"][0]["isid"] != isid


def test_each_path_keeps_its_isid(node, make_tgt):
    tgt = make_tgt(portals=2)

    def by_portal(first, second):
        url = f"iscsi://{first}/{tgt.name}"
        node.login(url, "--portal", second)
        paths = node.json("status", url)["paths"]
        node.run("logout", url)
        return {path["portal"]: path["isid"] for path in paths}

    stored = by_portal(*tgt.portals)
    assert len(set(stored.values())) == 2
    assert by_portal(*reversed(tgt.portals)) == stored


def test_short_commands_go_through_the_running_login(node, proxy):
    node.login(proxy.url)
    for command in ("luns", "rescan", "status", "login"):
        node.run(command, proxy.url)
    node.run("reset", proxy.lun_url())
    assert [connection.closed_by for connection in proxy.connections] == [None]


def test_racing_commands_never_evict_each_other(node, proxy, rng):
    commands = ["login", "luns", "rescan"] * 4
    rng.shuffle(commands)
    with concurrent.futures.ThreadPoolExecutor(len(commands)) as pool:
        list(pool.map(lambda command: node.run(command, proxy.url, "--timeout", 60), commands))
    assert node.pids() == [node.json("status", proxy.url)["pid"]]
    assert len(isids(proxy)) == 1
    for earlier, later in zip(proxy.connections, proxy.connections[1:]):
        assert earlier.pdus[-1].op == Op.LOGOUT_RESPONSE
        assert earlier.pdus[-1].time <= later.pdus[0].time


def test_a_command_waits_for_a_login_that_is_ending(node, proxy):
    node.login(proxy.url)
    held = proxy.on(Op.LOGOUT_RESPONSE, faults.hold)
    logout = node.start("logout", proxy.url)
    wait_until(lambda: held.hits, "the logout to begin")
    luns = node.start("luns", proxy.url)
    assert "waiting for a login that is starting or ending" in luns.stderr.readline()
    assert len(proxy.connections) == 1
    proxy.release()
    assert logout.wait(60) == 0 and luns.wait(60) == 0
    assert len(proxy.connections) == 2


def test_a_killed_login_is_reported_and_can_be_resumed_or_cleaned_up(node, tgt):
    uri = node.login(tgt.url)[1]
    node.kill()
    [dead] = node.json("status")["logins"]
    assert (dead["state"], dead["url"]) == ("dead", tgt.url)
    assert "log in again" in node.run("status", tgt.url, status=NOT_FOUND).stderr
    node.run("luns", tgt.url)
    assert node.json("status")["logins"] == [dead]
    tgt.set("DataDigest", "None")
    for mode in ([], ["--foreground"]):
        node.run("login", tgt.url, "--data-digest", "crc32c", *mode, status=UNSUPPORTED)
        assert node.json("status")["logins"] == [dead]

    assert node.login(tgt.url)[1] == uri
    with connected(uri) as disk:
        assert disk.pread(512, 0) == bytes(512)
    node.kill()
    node.run("logout", tgt.url)
    assert [path.suffix for path in node.runtime_dir.iterdir()] == [".log"]
    assert node.json("status") == {"logins": []}


def test_force_fails_held_io(node, proxy):
    disk, cookie = hold_a_write(node, proxy)
    node.run("logout", proxy.url, status=BUSY)
    assert "may be lost" in node.run("logout", proxy.url, "--force").stderr
    assert not node.pids()
    with pytest.raises(nbd.Error):
        while not disk.aio_command_completed(cookie):
            disk.poll(-1)


def test_force_calls_off_a_login_in_progress(node, proxy):
    proxy.black_hole()
    login = node.start("login", proxy.url, "--timeout", 3600)
    assert f"waiting for the login to {proxy.url}" in login.stderr.readline()
    wait_until(lambda: proxy.connections, "the login to begin")
    assert node.json("status", proxy.url)["state"] == "logging-in"
    node.run("logout", proxy.url, "--force")
    assert login.wait(60) == CANCELLED


def test_force_ends_a_short_command_that_holds_the_target(node, proxy):
    proxy.black_hole()
    luns = node.start("luns", proxy.url, "--timeout", 3600)
    wait_until(lambda: proxy.connections, "the login to begin")
    assert f"pid {luns.pid}" in node.run("luns", proxy.url, "--timeout", 0.1, status=BUSY).stderr
    node.run("logout", proxy.url, "--force")
    assert luns.wait(60) == -signal.SIGTERM


def test_a_stopped_process_is_reported_and_logged_out_by_force(node, proxy):
    stop(node.json("login", proxy.url)["pid"])
    assert "unresponsive" in node.run("status", proxy.url, "--timeout", 0.2, status=TIMEOUT).stderr
    assert "--force" in node.run("luns", proxy.url, "--timeout", 0.1, status=TIMEOUT).stderr
    node.run("logout", proxy.url, "--force")
    assert not node.pids() and proxy.pdus(Op.LOGOUT_RESPONSE)


def test_a_hung_process_is_killed_by_force(node, tgt, scratch):
    require("strace", root=True)
    pid = node.json("login", tgt.url)["pid"]
    tracer = node.spawn("strace", "-p", pid, "-o", scratch / "calls", "-e", "trace=accept4",
                        "-e", "inject=accept4:signal=STOP")
    assert "attached" in tracer.stderr.readline()
    assert "killed" in node.run("logout", tgt.url, "--force", "--timeout", 1).stderr
    wait_until(lambda: not node.pids("holdfast"), "the process to end")
    assert [path.suffix for path in node.runtime_dir.iterdir()] == [".log"]


def test_a_logout_that_could_not_flush_fails(node, proxy):
    login = node.start("login", "--foreground", proxy.url, "--timeout", 3)
    with connected(login.stdout.readline().strip()) as disk:
        disk.pwrite(b"x" * 512, 0)
    proxy.black_hole()
    assert "logged out, but" in node.run("logout", proxy.url, status=TIMEOUT).stderr
    assert login.wait(60) == 0, "a failure would make systemd log in again"


def test_a_request_whose_client_gave_up_is_not_carried_out(node, proxy):
    pid = node.json("login", proxy.url)["pid"]
    stop(pid)
    with control.connect(node) as client:
        client.sendall(control.encode("reset", function="lun", lun=1))
    os.kill(pid, signal.SIGCONT)
    node.run("rescan", proxy.url)
    assert not proxy.pdus(Op.TMF)


def test_bad_control_requests_are_refused(node, tgt):
    node.login(tgt.url)
    for line, code, words in [
        (b"status\n", PROTOCOL, "cannot read"),
        (b"[" * 100000 + b"\n", PROTOCOL, "cannot read"),
        (b'{"request": "status"}\n', PROTOCOL, "no version"),
        (b'{"version": 2, "request": "status"}\n', UNSUPPORTED, "version 2"),
        (b'{"version": 1, "request": "status", "arguments": 3}\n', PROTOCOL, "in an object"),
        (b" " * (256 << 10), PROTOCOL, "at most 262144 bytes"),
        (control.encode("\x1b[2J"), UNSUPPORTED, "'\\x1b[2J'"),
        (control.encode("reset", function="lun", lun="1"), 2, "names no LUN"),
        (control.encode("reset", function="lun", lun=9), NOT_FOUND, "no LUN 9"),
    ]:
        reply = control.exchange(node, line)
        assert (reply["error"]["code"], reply["retry"]) == (code, False)
        assert words in reply["error"]["message"]
    assert control.exchange(node, control.encode("status"))["result"]["state"] == "serving"


def test_control_connections_are_limited(node, tgt):
    uri = node.login(tgt.url)[1]
    with contextlib.ExitStack() as clients:
        for _ in range(65):
            last = clients.enter_context(control.connect(node))
        reply = control.receive(last)
        assert (reply["error"]["code"], reply["retry"]) == (BUSY, True)
        with connected(uri) as disk:
            assert disk.pread(512, 0) == bytes(512)
    node.run("status", tgt.url)


def test_stuck_requests_leave_room_for_status_and_logout(node, proxy):
    node.login(proxy.url, "--ping-interval", 3600, "--timeout", 3600)
    proxy.black_hole()
    with contextlib.ExitStack() as clients:
        waiting = [clients.enter_context(control.connect(node)) for _ in range(48)]
        for client in waiting:
            client.sendall(control.encode("rescan"))
        node.run("status", proxy.url)
        assert "48 requests" in json.dumps(control.exchange(node, control.encode("rescan")))
        node.run("logout", proxy.url, "--force")
        assert {control.receive(client)["error"]["code"] for client in waiting} == {CANCELLED}
