"""What a release stored, started or linked goes on working with this build."""

import json
import re
import socketserver
import threading

import pytest

from rig import BUILD
from rig.nbd_clients import connected
from rig.node import program
from rig.system import run

from . import released

samples = pytest.mark.parametrize("sample", sorted(released.SAMPLES.iterdir()), ids=lambda path: path.name)


@pytest.fixture
def node(make_node):
    return make_node(released.INITIATOR)


@pytest.fixture
def tgt(make_tgt):
    return make_tgt(**released.target_options())


def fields(value, path=""):
    """The place and type of each value. Null says nothing of a type, and logged events come and go."""
    if isinstance(value, dict):
        return {field for name, item in value.items() if name != "events"
                for field in fields(item, f"{path}.{name}") | {f"{path}.{name}"}}
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{path}[]")}
    return set() if value is None else {f"{path}: {type(value).__name__}"}


def check_same_login(before, after):
    assert fields(before) - fields(after) == set()
    old, new = before["status data"], after["status data"]
    assert (new["id"], new["paths"][0]["isid"]) == (old["id"], old["paths"][0]["isid"])
    assert new["paths"][0]["keys"]["HeaderDigest"]["granted"] == "CRC32C"
    assert after["pr read-keys data"]["this_node"] == {"state": "registered", "key": released.KEY}


@samples
def test_stored_samples_open_whole(node, make_node, tgt, sample):
    said = json.loads((sample / "said.json").read_text())
    for kind, folder in (("config", node.config_dir), ("state", node.state_dir)):
        folder.mkdir(0o700)
        for file in (sample / kind).iterdir():
            (folder / file.name).touch(0o600)
            (folder / file.name).write_text(file.read_text().replace(said["portal"], tgt.portal))
    # The device has the key as well. It came from another ISID, as tgt forgets none.
    other = make_node(released.INITIATOR)
    url = tgt.lun_url().replace("//", "//%s%%%s@" % released.CHAP)
    other.login(url)
    other.run("pr", "register", url, "--key", released.KEY)
    other.run("pr", "reserve", url, "--type", 5)

    with connected(node.login("data")[1]) as handle:
        handle.pwrite(bytes(512), 0)
    check_same_login(said["reports"], released.reports(node, program("holdfast")))


@samples
def test_the_sampled_answers_of_a_login_are_understood(node, sample):
    said = json.loads((sample / "said.json").read_text())
    status = said["reports"]["status data"]

    class Login(socketserver.StreamRequestHandler):
        def handle(self):
            request = json.loads(self.rfile.readline())
            assert request["version"] == 1
            self.wfile.write(json.dumps(said["replies"][request["request"]]).encode() + b"\n")

    node.runtime_dir.mkdir(0o700)
    with socketserver.UnixStreamServer(str(node.runtime_dir / f"{status['id']}.control"), Login) as login:
        threading.Thread(target=login.serve_forever, daemon=True).start()
        try:
            assert fields(status) <= fields(node.json("status", status["url"]))
            assert released.KEY in node.run("status", status["url"]).stdout
        finally:
            login.shutdown()


# The samples stand in where the checkout lacks the commit.
if released.is_in_checkout():

    @pytest.fixture(scope="module")
    def old():
        return released.build()

    def test_this_build_takes_over_from_the_release(old, node, tgt):
        before = released.set_up(node, old / "holdfast", tgt)
        pid = before["status data"]["pid"]
        check_same_login(before, released.reports(node, program("holdfast")))
        assert "cannot hand over" in node.run("restart").stderr
        node.run("reset", "data")
        assert node.json("login", "data")["pid"] == pid

        node.run("logout", "data")
        assert node.pids() == []
        with connected(node.login("data")[1]) as handle:
            handle.pwrite(bytes(512), 0)
        check_same_login(before, released.reports(node, program("holdfast")))
        check_same_login(before, released.reports(node, old / "holdfast"))
        node.execute(old / "holdfast", "logout", "data")

    def test_every_option_of_the_release_is_still_taken(old):
        def options(holdfast, command):
            return set(re.findall(r"(?<![\w-])--?\w[\w-]*", "".join(re.findall(
                r"^  -.*?(?:  |$)", run(holdfast, command, "--help").stdout, re.M))))

        commands = re.findall(r"^  (\w+)  ", run(old / "holdfast", "--help").stdout, re.M)
        assert "login" in commands and "--hold" in options(old / "holdfast", "login")
        for command in commands:
            assert options(old / "holdfast", command) <= options(program("holdfast"), command)

    def test_a_program_linked_against_the_release_runs_on_this_library(old, node, tgt, scratch, rng):
        library = program("libholdfast.so.0")
        tgt.disk.write(rng.randbytes(tgt.disk.size))
        # A sanitizer's runtime has to be loaded first.
        runtime = re.findall(r"=> (\S+/libasan\S+)", run("ldd", library).stdout)
        environment = {"LD_LIBRARY_PATH": BUILD, "LD_PRELOAD": " ".join(runtime)}
        assert str(library) in node.execute("ldd", old / "read_disk", env={"LD_LIBRARY_PATH": BUILD}).stdout
        url = tgt.lun_url().replace("//", "//%s%%%s@" % released.CHAP)
        with open(scratch / "copy", "wb") as copy:
            child = node.spawn(old / "read_disk", node.name, url, env=environment, stdout=copy)
            assert child.wait() == 0, child.stderr.read()
        assert (scratch / "copy").read_bytes() == tgt.disk.read()
