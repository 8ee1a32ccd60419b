"""discover, luns, login, logout and rescan as a user meets them, against tgt."""

import os
import signal
import socket

import pytest

from rig import MIB
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.system import Port, wait_until
from rig.target import Disk

USAGE, UNREACHABLE, NOT_FOUND, BUSY = 2, 3, 5, 6


def test_from_discovery_to_logout(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(16 * MIB), 257: Disk(24 * MIB, block_size=4096, read_only=True)})
    assert node.run("discover", tgt.portal).stdout == f"{tgt.url}\n"
    portal = {"portal": tgt.portal, "url": tgt.url, "portal_group": 1}
    assert node.json("discover", tgt.portal) == {
        "targets": [{"target": tgt.name, "url": tgt.url, "portals": [portal]}]}

    rows = [line.split() for line in node.run("luns", tgt.url).stdout.splitlines()]
    assert rows[0] == ["LUN", "TYPE", "SIZE", "BLOCK", "VENDOR", "MODEL", "WWID"]
    assert rows[2][:7] == ["1", "disk", "16", "MiB", "512", "IET", "VIRTUAL-DISK"]
    assert rows[3][:6] == ["257", "disk,", "read-only", "24", "MiB", "4096"]
    assert not tgt.initiators() and not node.pids()

    uris = node.login(tgt.url)
    assert list(uris) == [1, 257]
    assert node.run("login", tgt.lun_url(257)).stdout == f"{uris[257]}\n"
    with connected(uris[1]) as disk:
        disk.pwrite(b"x" * 512, 1024)
    assert tgt.initiators() == [node.name]

    assert node.run("logout", tgt.url).stdout == ""
    assert tgt.disk.read(1024, 512) == b"x" * 512
    assert not tgt.initiators() and not node.pids()
    assert [path.suffix for path in node.runtime_dir.iterdir()] == [".log"]


def test_repeating_a_command_succeeds(node, tgt):
    assert node.run("logout", tgt.url).stderr == ""
    first = node.json("login", tgt.url, "--erl", "1")
    again = node.run("login", tgt.url, "--erl", "1")
    assert "made without" not in again.stderr
    assert node.pids() == [first["pid"]]
    for flags in ([], [], ["--force"]):
        node.run("logout", tgt.url, *flags)


def test_a_second_login_says_what_it_could_not_apply(node, tgt, scratch):
    node.login(tgt.url)
    assert "made without --erl 1" in node.run("login", tgt.url, "--erl", "1").stderr
    assert "without --read-only" in node.run("login", tgt.url, "--read-only", status=BUSY).stderr
    refusal = node.run("login", tgt.url, "--nbd-socket", scratch / "s", status=BUSY)
    assert "another socket" in refusal.stderr


def test_a_clone_with_the_same_name_is_not_taken_for_the_target(node, tgt, make_tgt):
    clone = make_tgt(name=tgt.name)
    uris = node.login(tgt.url)
    assert node.login(tgt.url.replace("127.0.0.1", "localhost")) == uris
    assert f"through {tgt.portal}" in node.run("login", clone.url, status=BUSY).stderr
    assert f"goes to {tgt.portal}" in node.run("luns", clone.url).stderr


def test_logout_refuses_while_a_client_is_connected(node, tgt):
    with connected(node.login(tgt.url)[1]) as disk:
        assert "1 NBD connection" in node.run("logout", tgt.url, status=BUSY).stderr
        assert disk.pread(512, 0) == bytes(512)
    node.run("logout", tgt.url)


@pytest.mark.parametrize("ending", ["logout", signal.SIGTERM, signal.SIGINT])
def test_the_foreground_login_notifies_systemd_and_flushes(node, tgt, make_proxy, scratch, ending):
    proxy = make_proxy(tgt)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(scratch / "notify"))
        manager.settimeout(60)
        login = node.start("login", "--foreground", proxy.url,
                           env={"NOTIFY_SOCKET": scratch / "notify"})
        assert manager.recv(1024).startswith(b"READY=1\n")
        with connected(login.stdout.readline().strip()) as disk:
            disk.pwrite(b"x" * 512, 0)
        assert "running already" in node.run("login", "--foreground", proxy.url, status=BUSY).stderr

        if ending == "logout":
            node.run("logout", proxy.url)
        else:
            login.send_signal(ending)
        assert login.wait(60) == 0
        assert manager.recv(1024).startswith(b"STOPPING=1\n")
    flush, logout = [pdu for pdu in proxy.pdus() if pdu.op in (Op.COMMAND, Op.LOGOUT)][-2:]
    assert flush.scsi_op in (0x35, 0x91) and logout.op == Op.LOGOUT
    assert "logged out" in login.stderr.read()


def test_relative_paths_outlast_the_move_to_the_background(node, tgt, scratch):
    options = {"cwd": scratch, "env": {"HOLDFAST_RUNTIME_DIR": "run"}}
    login = node.json("login", tgt.url, "--nbd-socket", "a b&c", "--log", "my.log",
                      "--buffer-limit", "4M", **options)
    assert os.readlink(f"/proc/{login['pid']}/cwd") == "/"
    assert login["nbd"]["buffer_limit"] == 4 * MIB
    assert login["luns"][1]["nbd_uri"] == f"nbd+unix:///1?socket={scratch}/a%20b%26c"
    with connected(login["luns"][1]["nbd_uri"]) as disk:
        assert disk.get_size() == tgt.disk.size
    node.run("logout", tgt.url, **options)
    assert "logged out" in (scratch / "my.log").read_text()
    assert not (scratch / "a b&c").exists()


def test_a_chosen_socket_never_replaces_what_is_there(node, make_node, tgt, scratch):
    (scratch / "file").write_text("precious")
    refusal = node.run("login", tgt.url, "--nbd-socket", scratch / "file", status=USAGE)
    assert "is not a socket" in refusal.stderr
    assert (scratch / "file").read_text() == "precious"

    uri = node.login(tgt.url, "--nbd-socket", scratch / "socket")[1]
    make_node().run("login", tgt.url, "--nbd-socket", scratch / "socket", status=BUSY)
    with connected(uri) as disk:
        assert disk.get_size() == tgt.disk.size


def test_a_runtime_folder_too_long_for_a_socket(node, tgt, scratch):
    env = {"HOLDFAST_RUNTIME_DIR": scratch / ("long" * 30)}
    assert "--nbd-socket" in node.run("login", tgt.url, env=env, status=USAGE).stderr
    node.run("login", tgt.url, "--nbd-socket", scratch / "s", env=env)
    assert node.json("status", tgt.url, env=env)["state"] == "serving"
    node.run("logout", tgt.url, env=env)


def test_rescan_names_what_changed(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(), 2: Disk(), 3: Disk()})
    node.login(tgt.url)
    assert node.json("rescan", tgt.url)["changes"] == []

    grown = tgt.remove_lun(1)
    grown.resize(32 * MIB)
    tgt.add_lun(1, grown)
    tgt.remove_lun(2)
    tgt.add_lun(4, Disk())
    report = node.json("rescan", tgt.url)
    assert [(each["lun"], each["change"]) for each in report["changes"]] == [
        (1, "resized"), (2, "removed"), (4, "added")]
    assert [lun["lun"] for lun in report["luns"]] == [0, 1, 3, 4]
    assert list(node.login(tgt.url)) == [1, 3, 4]


def test_a_failed_login_leaves_no_process_or_socket(node):
    port = Port()
    result = node.run("login", f"iscsi://{port}/iqn.2026-01.test:none", "--json", status=UNREACHABLE)
    port.close()
    assert '"name": "unreachable"' in result.stdout and str(port) in result.stderr
    assert [path.suffix for path in node.runtime_dir.iterdir()] == [".log"]
    wait_until(lambda: not node.pids(), "the process to end")


@pytest.mark.parametrize("arguments, status, words", [
    (["--json", "status"], USAGE, "the command comes before"),
    (["lgoin"], USAGE, "did you mean 'login'?"),
    (["unmount"], USAGE, "did you mean 'umount'?"),
    (["status", "--wacth"], USAGE, "did you mean '--watch'?"),
    (["login"], USAGE, "needs TARGET"),
    (["login", "127.0.0.1:1"], USAGE, "'holdfast discover 127.0.0.1:1'"),
    (["login", "iscsi:/127.0.0.1:1/iqn.a"], USAGE, "bad URL"),
    (["login", "iscsi://127.0.0.1:1/iqn.a", "--erl", "3"], USAGE, "erl"),
    (["login", "iscsi://127.0.0.1:1/iqn.a", "--buffer-limit", "1"], USAGE, "at least 2M"),
    (["luns", "iscsi://u@127.0.0.1:1/iqn.a", "--secret-file", "missing"], USAGE, "missing"),
    (["save", "a", "iscsi://u@127.0.0.1:1/iqn.a", "--secret-file", "missing"], USAGE, "missing"),
    (["save", "iscsi://127.0.0.1:1/iqn.a", "a"], USAGE, "the name comes first"),
    (["pr", "shared/1", "read-keys"], USAGE, "the action comes first"),
    (["luns", "unsaved"], NOT_FOUND, "unsaved"),
    (["status", "iscsi://127.0.0.1:1/iqn.a"], NOT_FOUND, "not logged in"),
])
def test_mistakes_are_explained(node, scratch, arguments, status, words):
    result = node.run(*arguments, status=status, cwd=scratch)
    assert result.stdout == ""
    assert result.stderr.startswith("holdfast: ") and words in result.stderr


def test_a_url_in_the_wrong_place_shows_no_secret(node, scratch):
    url = "iscsi://web%sesame@127.0.0.1:1/iqn.a/1?target_password=sesame"
    for arguments in (["luns", "--timeout", url], ["luns", f"--hold={url}"],
                      ["bench", url, "--size", url], ["import", url]):
        result = node.run(*arguments, "--json", status=None, cwd=scratch)
        assert "web%***" in result.stdout and "sesame" not in result.stdout + result.stderr


@pytest.mark.parametrize("command", ["discover", "luns", "doctor", "bench"])
def test_a_command_says_what_it_waits_for(node, command):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        portal = f"127.0.0.1:{silent.getsockname()[1]}"
        waiting = node.start(command, f"iscsi://{portal}/iqn.a/1", "--timeout", 200)
        line = next(line for line in waiting.stderr if "waiting for" in line)
        waiting.kill()
    assert portal in line


@pytest.mark.parametrize("arguments", [["status"], ["status", "--watch"]], ids=" ".join)
def test_output_that_cannot_be_written_is_a_failure(node, arguments):
    with open("/dev/full", "w") as full:
        command = node.start(*arguments, stdout=full)
        assert command.wait(60) == 1
    assert "No space left" in command.stderr.read()
