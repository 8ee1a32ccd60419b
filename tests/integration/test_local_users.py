"""What other users of the same host can see and reach, and life without root."""

import os
import shutil
import stat
from pathlib import Path

import pytest

from rig.node import program
from rig.system import require, wait_until

AUTHENTICATION, PERMISSION = 4, 16
USER = 54321
SECRET = "a@secret%of/some:length"
OWN_FOLDERS = dict.fromkeys(f"HOLDFAST_{kind}_DIR" for kind in ("CONFIG", "STATE", "RUNTIME"))
AS_USER = {"user": USER, "group": USER, "extra_groups": []}
# Puts the folder $0 in the place of /etc, where open-iscsi would keep its name.
WITH_OWN_ETC = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc && exec "$@"']


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_secret_in_a_url_is_shown_nowhere(node, make_tgt):
    tgt = make_tgt(chap=("me", SECRET))
    url = tgt.url.replace("//", f"//me%{SECRET}@")
    shown = [node.run("login", url, "--trace", "--json"), node.run("status"),
             node.run("status", "--prometheus"), node.run("luns", url),
             node.run(url, status=2), node.run("login", url, url, status=2)]
    [pid] = node.pids()
    assert f"me%{'*' * len(SECRET)}@" in Path(f"/proc/{pid}/cmdline").read_text()
    node.run("logout", url)
    files = [path.read_text() for path in node.folder.rglob("*") if path.is_file()]
    wait_until(lambda: "CHAP" in node.log())
    for text in files + [result.stdout + result.stderr for result in shown]:
        assert "some:length" not in text


@pytest.mark.parametrize("content", [
    SECRET.encode(), f"{SECRET}\n".encode(), f"\ufeff{SECRET}\r\n".encode(),
    f"{SECRET}\r\n".encode("utf-16"),
])
def test_secret_files_as_editors_save_them(node, make_tgt, scratch, content):
    tgt = make_tgt(chap=("me", SECRET))
    (scratch / "secret").write_bytes(content)
    login = node.json("login", tgt.url, "--user", "me", "--secret-file", "secret", cwd=scratch)
    assert login["paths"][0]["authentication"].startswith("CHAP")


def test_spaces_around_a_secret_are_named_when_it_fails(node, make_tgt):
    tgt = make_tgt(chap=("me", SECRET), discovery_chap=("me", SECRET))
    for command in (["login", tgt.url], ["discover", tgt.portal]):
        for secret, hinted in ((f"{SECRET} \n", True), ("some other secret\n", False)):
            result = node.run(*command, "--user", "me", "--secret-file", node.secret_file(secret),
                              status=AUTHENTICATION)
            assert ("spaces or quotes" in result.stderr) == hinted


def test_sockets_are_for_their_owner_whatever_the_umask(node, tgt):
    require(root=True)
    node.run("login", tgt.url, umask=0)
    assert mode(node.runtime_dir) == mode(node.state_dir) == 0o700
    assert {mode(path) for path in [*node.runtime_dir.iterdir(), *node.state_dir.iterdir()]} == {0o600}

    node.runtime_dir.chmod(0o755)
    ask = ("import socket, sys; s = socket.socket(socket.AF_UNIX); s.connect(sys.argv[1]);"
           "assert s.recv(1) == b''")
    sockets = {path.suffix: path for path in node.runtime_dir.iterdir() if path.is_socket()}
    assert sorted(sockets) == [".control", ".nbd"]
    for path in sockets.values():
        result = node.execute("/usr/bin/python3", "-c", ask, path, status=1, **AS_USER)
        assert "PermissionError" in result.stderr

    sockets[".control"].chmod(0o666)
    request = ask.replace("assert", "s.settimeout(9); assert")  # sooner than an idle one is closed
    node.execute("/usr/bin/python3", "-c", request, sockets[".control"], **AS_USER)


@pytest.mark.parametrize("kind", ["runtime_dir", "state_dir"])
def test_a_folder_that_others_could_plant_files_in_is_refused(node, tgt, kind):
    require(root=True)
    folder = getattr(node, kind)
    folder.mkdir()
    folder.chmod(0o1777)
    assert "other users may write" in node.run("login", tgt.url, status=PERMISSION).stderr
    folder.chmod(0o700)
    os.chown(folder, USER, USER)
    assert "belongs to another user" in node.run("login", tgt.url, status=PERMISSION).stderr
    assert not list(folder.iterdir()) and not tgt.initiators()


@pytest.mark.parametrize("variables, state, runtime", [
    ({"XDG_STATE_HOME": "s", "XDG_RUNTIME_DIR": "r"}, "s/holdfast", "r/holdfast"),
    ({}, ".local/state/holdfast", ".local/state/holdfast/run"),
])
def test_a_plain_user_gets_the_xdg_folders(node, tgt, scratch, variables, state, runtime):
    require(root=True)
    holdfast = shutil.copy(program("holdfast"), scratch)
    for folder in (scratch, node.folder):
        os.chown(folder, USER, USER)
    env = {**OWN_FOLDERS, **dict.fromkeys(["XDG_STATE_HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"]),
           "HOME": scratch, **{name: scratch / value for name, value in variables.items()}}

    uri = node.execute(holdfast, "login", tgt.url, env=env, **AS_USER).stdout.strip()
    assert f"socket={scratch / runtime}/" in uri
    assert len(list((scratch / state).glob("*.isid"))) == 1
    assert node.execute("nbdinfo", "--size", uri, **AS_USER).stdout == f"{tgt.disk.size}\n"
    node.execute(holdfast, "logout", tgt.url, env=env, **AS_USER)


def test_where_the_initiator_name_comes_from(node, tgt, scratch):
    require("unshare", root=True)
    shutil.copy("/etc/ld.so.cache", scratch)
    command = [*WITH_OWN_ETC, scratch, program("holdfast")]
    env = {"HOLDFAST_INITIATOR_NAME": None}

    def name_on_the_wire(*flags):
        node.execute(*command, "login", tgt.url, *flags, env=env)
        [name] = tgt.initiators()
        node.execute(*command, "logout", tgt.url, *flags, env=env)
        return name

    racers = [node.spawn(*command, "status", tgt.url, env=env) for _ in range(4)]
    [generated] = {racer.stderr.read().split()[1] for racer in racers}
    assert generated.startswith("iqn.") and name_on_the_wire() == generated

    (scratch / "iscsi").mkdir()
    (scratch / "iscsi/initiatorname.iscsi").write_text("InitiatorName=iqn.1993-08.org.debian:01:a\n")
    assert name_on_the_wire() == generated
    (node.state_dir / "initiatorname.iscsi").unlink()
    assert name_on_the_wire() == "iqn.1993-08.org.debian:01:a"
    assert name_on_the_wire("--initiator-name", "iqn.2026-01.test:x") == "iqn.2026-01.test:x"


def test_no_login_begins_with_an_isid_that_could_not_be_stored(node, tgt, make_proxy):
    require("unshare", root=True)
    proxy = make_proxy(tgt)
    node.state_dir.mkdir()
    on_a_full_disk = ('mount -t tmpfs -o size=4k,mode=700 full "$0" && echo >"$0/filler" && '
                      'exec "$@"')
    result = node.execute("unshare", "--mount", "sh", "-c", on_a_full_disk, node.state_dir,
                          program("holdfast"), "login", proxy.url, status=1)
    assert "No space left" in result.stderr and not proxy.pdus()
