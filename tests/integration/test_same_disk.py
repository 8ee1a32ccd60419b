"""Which paths lead to one disk, on real targets: twins, clones, and a name for each port."""

import json

import pytest

from rig import MIB
from rig.kinds import on_targets
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk
from rig.volume import Volume, fails_with

USAGE, WRONG_DISK = 2, 14
BLOCK, COUNT, SPOT = 4096, 64, 2 * MIB
DATA = b"".join(bytes([1 + i]) * BLOCK for i in range(COUNT))
CHAP, DISCOVERY = ("alice", "twelve-letters"), ("finder", "other-twelve-letters")


def write_all(volume):
    writes = [volume.start_write(DATA[i * BLOCK:][:BLOCK], SPOT + i * BLOCK) for i in range(COUNT)]
    while volume.nbd.aio_in_flight():
        volume.nbd.poll(-1)
    assert all(volume.is_done(write) for write in writes)
    volume.nbd.flush()


def second_gateway(make_tgt, tgt, **options):
    """Another tgtd in front of the same file."""
    return make_tgt(luns={1: Disk(serial=tgt.disk.serial, path=tgt.disk.path)}, **options)


def make_twin(make, target):
    return make(name=target.name, luns={1: Disk(serial=target.disk.serial)})


@pytest.mark.parametrize("contents", [b"", b"cloned.." * (MIB // 2)], ids=["blank", "cloned"])
def test_a_twin_server_gets_no_io_now_or_after_a_crash(node, tgt, make_tgt, contents):
    twin = make_twin(make_tgt, tgt)
    tgt.disk.write(contents)
    twin.disk.write(contents)
    before = twin.disk.read()
    arguments = [tgt.url, "--portal", twin.portal, "--hold", 0.2]
    volume = Volume(node, *arguments)
    write_all(volume)
    volume.wait_for(path_states=["optimised", "other disk"])
    assert "same WWID, but other bytes" in node.log()
    assert volume.nbd.pread(len(DATA), SPOT) == DATA == tgt.disk.read(SPOT, len(DATA))

    tgt.stop()
    with fails_with("EIO"):
        volume.nbd.pread(BLOCK, SPOT)
    node.kill()
    assert "--trust-wwid" in node.run("login", *arguments).stderr
    with fails_with("EIO"):
        Volume(node, *arguments).nbd.pwrite(DATA[:BLOCK], 0)
    assert twin.disk.read() == before


@on_targets("lio", "spdk")
def test_a_twin_under_another_name_gets_no_write(node, make_target):
    first = make_target()
    twin = make_target(luns={1: Disk(serial=first.disk.serial)})
    volume = Volume(node, first.url, "--portal", twin.url)
    write_all(volume)
    volume.wait_for(path_states=["optimised", "other disk"])
    assert "same WWID, but other bytes" in node.log()
    assert first.disk.read(SPOT, len(DATA)) == DATA
    assert twin.disk.read(SPOT, len(DATA)) == bytes(len(DATA))


@on_targets("tgt", "lio", "scst", "spdk")
def test_one_write_verifies_a_second_portal(node, make_target, make_proxy):
    target = make_target(portals=2)
    second = make_proxy(target.portals[1], name=target.name)
    volume = Volume(node, target.url, "--portal", second.portal)
    volume.verify_paths(SPOT)
    write_all(volume)
    assert any(pdu.writes for pdu in second.pdus(Op.COMMAND))
    assert target.disk.read(SPOT, len(DATA)) == DATA


def test_a_twin_with_other_data_is_named_on_the_terminal(node, tgt, make_tgt):
    twin = make_twin(make_tgt, tgt)
    tgt.disk.write(b"a label")
    result = node.run("login", tgt.url, "--portal", twin.portal)
    assert f"another disk answers through {twin.portal}" in result.stderr


def test_twins_share_no_session_for_all_their_equal_tags(node, make_tgt):
    tgt = make_tgt(keys={"MaxConnections": 2})
    twin = make_twin(make_tgt, tgt)
    volume = Volume(node, tgt.url, "--portal", twin.portal, "--connections", 2)
    write_all(volume)
    volume.wait_for(path_states=["optimised", "other disk"])


def test_a_read_only_lun_fails_over(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(read_only=True)})
    tgt.disk.write(DATA)
    other = second_gateway(make_tgt, tgt)
    volume = Volume(node, tgt.url, "--portal", other.url, "--read-only")
    tgt.stop()
    assert volume.nbd.pread(len(DATA), 0) == DATA
    volume.wait_for_log("no write has shown yet")


def test_a_target_name_and_an_account_for_each_controller(node, tgt, make_tgt):
    other = second_gateway(make_tgt, tgt, chap=CHAP)
    url = other.lun_url().replace("://", f"://{CHAP[0]}%{CHAP[1]}@")
    volume = Volume(node, tgt.lun_url(), "--portal", url)
    volume.verify_paths(SPOT)
    paths = volume.status()["paths"]
    assert [path["target"] for path in paths] == [tgt.name, other.name]
    again = node.run("login", tgt.url, "--portal", url)
    assert CHAP[1] not in again.stderr + node.log() + json.dumps(volume.status())

    tgt.stop()
    write_all(volume)
    node.kill()
    assert "no write has shown" not in node.run("login", tgt.url, "--portal", url).stderr
    volume = Volume(node, tgt.url)
    assert volume.nbd.pread(len(DATA), SPOT) == DATA
    assert [path["isid"] for path in volume.status()["paths"]] == [path["isid"] for path in paths]


def test_a_portals_url_must_name_the_same_lun(node, tgt):
    result = node.run("luns", tgt.lun_url(1), "--portal", tgt.url + "-b/2", status=USAGE)
    assert "same number on every path" in result.stderr


def test_several_sessions_to_one_portal_keep_their_isids(node, tgt):
    def isids(*arguments):
        found = [path["isid"] for path in node.json("login", tgt.url, *arguments)["paths"]]
        node.run("logout", tgt.url)
        return found

    one, three = isids(), isids("--sessions", 3)
    assert three[0] == one[0] and len(set(three)) == 3
    assert isids("--sessions", 2) == three[:2] and isids("--sessions", 4)[:3] == three

    volume = Volume(node, tgt.url, "--sessions", 3)
    volume.wait_for(path_states=["optimised"] * 3)
    assert tgt.initiators() == [node.name] * 3
    write_all(volume)
    assert all(path["latency_us"] > 0 for path in volume.status()["paths"])
    assert tgt.disk.read(SPOT, len(DATA)) == DATA


@pytest.mark.parametrize("mutual", [None, ("array", "third-twelve-letters")], ids=["chap", "mutual"])
def test_multipath_with_chap_on_the_target_and_none_on_discovery(node, make_lio, mutual):
    lio = make_lio(groups=2, chap=CHAP, mutual=mutual)
    arguments = ["--user", CHAP[0], "--secret-file", node.secret_file(CHAP[1])]
    if mutual:
        arguments += ["--target-user", mutual[0], "--target-secret-file", node.secret_file(mutual[1])]
    assert "discovery" not in node.run("login", lio.url, "--multipath", *arguments).stderr
    wait_until(lambda: [(path["portal"], "CHAP" in path["authentication"]) for path in
                        node.json("status", lio.url)["paths"]] == [(p, True) for p in lio.portals])


def test_discovery_has_its_own_account(node, make_lio, guest, scope):
    lio = make_lio(groups=2, chap=CHAP)
    auth = "/sys/kernel/config/target/iscsi/discovery_auth"
    scope.servers.callback(guest.run, f"""cd {auth}; echo 0 >enforce_discovery_auth
                                          printf NULL >userid; printf NULL >password""")
    guest.run(f"""cd {auth}; printf {DISCOVERY[0]} >userid; printf {DISCOVERY[1]} >password
                  echo 1 >enforce_discovery_auth""")
    node.run("save", "data", lio.url, "--multipath", "--user", CHAP[0],
             "--secret-file", node.secret_file(CHAP[1]))
    result = node.run("login", "data", "--json")
    assert len(json.loads(result.stdout)["paths"]) == 1
    assert "only the portals given" in result.stderr and "--discovery-user" in result.stderr
    node.run("logout", "data")

    secret = node.secret_file(DISCOVERY[1])
    node.run("save", "data", "data", "--discovery-user", DISCOVERY[0],
             "--discovery-secret-file", secret)
    secret.unlink()
    assert [path["portal"] for path in node.json("login", "data")["paths"]] == lio.portals


def test_multipath_says_when_it_finds_one_path(node, tgt):
    assert "no further portal" in node.run("login", tgt.url, "--multipath").stderr


def test_a_saved_name_does_not_become_another_disk(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(), 2: Disk()})
    node.run("save", "data", tgt.lun_url())
    node.run("luns", "data")
    tgt.remove_lun(1)
    tgt.add_lun(1, Disk())

    assert "--new-disks" in node.run("login", "data", status=WRONG_DISK).stderr
    assert list(node.login("data/2")) == [2]
    node.run("logout", "data")
    node.run("bench", "data", "--write", "--force", status=WRONG_DISK)
    node.login(tgt.url)
    assert "--new-disks" in node.run("login", "data", status=WRONG_DISK).stderr
    node.run("logout", "data")

    node.run("save", "data", "data", "--new-disks")
    assert list(node.login("data")) == [1]
    assert f"stood for {tgt.lun_url()}" in node.run("save", "data", tgt.lun_url(2)).stderr
