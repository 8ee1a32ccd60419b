"""One volume over several paths: finding them, spreading the load, and ALUA."""

import pytest

from rig import MIB, faults
from rig.lio import Alua
from rig.nbd_clients import fio_command, fio_report, verify_options
from rig.pdu import Op
from rig.scripted import Scripted
from rig.system import Port, wait_until
from rig.target import Disk
from rig.two_paths import NEW, OLD, WRITE_10, TwoPaths
from rig.volume import Volume, fails_with

SYNCHRONIZE_CACHE = 0x35


def path_states(volume):
    return [path["state"] for path in volume.status()["paths"]]


def test_load_spreads_over_the_paths(node, make_tgt):
    tgt = make_tgt(portals=2)
    volume = Volume(node, tgt.url, "--portal", tgt.portals[1])
    volume.verify_paths()
    volume.wait_for(path_states=["optimised"] * 2)
    fio_report(node.execute(*fio_command(volume.uri, **verify_options(size="4M"))).stdout)
    paths = volume.status()["paths"]
    assert [path["portal"] for path in paths] == tgt.portals
    assert all(path["latency_us"] > 0 for path in paths)
    assert paths[0]["isid"] != paths[1]["isid"]


def test_discovery_finds_the_paths(node, scope):
    target = scope.serve(Scripted(portals=3))
    volume = Volume(node, target.url, "--multipath")
    volume.verify_paths()
    volume.wait_for(path_states=["optimised"] * 3)
    assert sorted(session.group for session in target.sessions()) == [1, 2, 3]
    assert {session.granted["ImmediateData"] for session in target.sessions()} == {"Yes"}


def test_each_source_address_makes_a_path(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    volume = Volume(node, proxy.url, "--bind", "127.0.0.5", "--bind", "127.0.0.6")
    volume.verify_paths()
    volume.wait_for(path_states=["optimised"] * 2)
    assert {each.source for each in proxy.connections} == {"127.0.0.5", "127.0.0.6"}


@pytest.mark.parametrize("fault", ["refuse", "black_hole"])
def test_a_dead_portal_holds_up_no_login_and_joins_later(node, tgt, make_proxy, fault):
    dead = make_proxy(tgt)
    getattr(dead, fault)()
    volume = Volume(node, dead.url, "--portal", tgt.portal, "--timeout", 3600)
    volume.nbd.pwrite(NEW, 0)
    assert volume.lun()["path_states"] == ["down", "optimised"]
    dead.restore()
    volume.verify_paths()
    volume.wait_for(path_states=["optimised"] * 2)


def test_a_refusal_is_reported_rather_than_a_dead_portal(node, make_tgt):
    tgt = make_tgt(chap=("user", "secret-secret"))
    closed = Port()
    node.run("login", f"iscsi://{closed}/{tgt.name}", "--portal", tgt.portal, status=4)
    closed.close()


def test_a_path_to_another_disk_does_not_join(node, tgt, make_tgt, make_proxy):
    twin = make_tgt(name=tgt.name)
    late = make_proxy(twin)
    late.refuse()
    volume = Volume(node, tgt.url, "--portal", late.portal, "--hold", 0.2)
    late.restore()
    volume.wait_for(path_states=["optimised", "other disk"], state="ready")
    tgt.stop()
    with fails_with("EIO"):
        volume.nbd.pwrite(NEW, 0)
    assert twin.disk.read(0, 4096) == bytes(4096)


def test_a_flush_goes_down_every_path_that_was_written(node, make_tgt, make_proxy):
    volume = TwoPaths(node, make_tgt(portals=2), make_proxy)
    volume.proxies[0].on(Op.RESPONSE, faults.hold)
    writes = [volume.start_write(NEW, 4096 * i) for i in range(2)]
    volume.finish(writes[1])
    wait_until(lambda: volume.proxies[0].faults)
    volume.proxies[0].release()
    volume.finish(writes[0])
    volume.nbd.flush()
    for proxy in volume.proxies:
        assert [pdu.cdb[0] for pdu in proxy.pdus(Op.COMMAND)[-2:]] == [WRITE_10, SYNCHRONIZE_CACHE]


def test_portals_of_one_group_share_a_session(node, make_lio):
    lio = make_lio(groups=2, portals=2)
    volume = Volume(node, lio.url, "--connections", 2, "--multipath")
    wait_until(lambda: [(path["portal_group"], path["connections"])
                        for path in volume.status()["paths"]] == [(1, 2), (2, 2)])
    sockets = node.execute("ss", "-Htn", "state", "established").stdout.split()
    assert set(lio.portals) <= set(sockets)


def test_io_follows_the_alua_states(node, make_lio, make_proxy):
    lio = make_lio(groups=2, alua=True)
    lio.set_alua({1: Alua.STANDBY})
    volume = TwoPaths(node, lio, make_proxy)

    def expect(states, path):
        def write_and_look():
            volume.nbd.pwrite(NEW, 0)
            volume.verify_paths()
            return volume.lun()["path_states"] == states

        wait_until(write_and_look, f"the paths to be {states}")
        idle = len(volume.writes(1 - path))
        for write in [volume.start_write(NEW, 4096 * i) for i in range(8)]:
            volume.finish(write)
        assert len(volume.writes(1 - path)) == idle

    expect(["standby", "optimised"], 1)
    lio.set_alua({1: Alua.NON_OPTIMIZED, 2: Alua.UNAVAILABLE})
    expect(["non-optimised", "unavailable"], 0)
    lio.set_alua({2: Alua.OPTIMIZED})  # nothing announces this on the path in use
    expect(["non-optimised", "optimised"], 1)
    lio.set_alua({1: Alua.TRANSITIONING, 2: Alua.TRANSITIONING})
    write = volume.start_write(OLD)
    volume.wait_for(state="holding")
    lio.set_alua({1: Alua.OPTIMIZED, 2: Alua.STANDBY})
    volume.finish(write)
    assert lio.disk.read(0, 4096) == OLD


def test_fio_verifies_while_each_path_fails_in_turn(node, make_lio, make_proxy):
    lio = make_lio(groups=2, alua=True, erl=0, luns={1: Disk(4 * MIB)})
    volume = TwoPaths(node, lio, make_proxy, "--ping-timeout", 1, "--ping-interval", 1,
                      record=False)
    options = verify_options(size="4M", bsrange="4k-32k", iodepth=8)
    job = None

    def keep_writing(condition=lambda: True):
        """Runs one fio after another until 50 more writes are done and the condition holds."""
        goal = volume.lun()["writes"] + 50

        def step():
            nonlocal job
            if job is not None and job.poll() is not None:
                fio_report(job.communicate()[0])
                job = None
            job = job or node.spawn(*fio_command(volume.uri, **options, randseed=goal))
            return volume.lun()["writes"] > goal and condition()

        wait_until(step, "I/O to go on", timeout=120)

    for index, proxy in enumerate(volume.proxies):
        for fault in (lambda: (proxy.refuse(), proxy.cut()), proxy.black_hole):
            keep_writing()
            fault()
            keep_writing(lambda: path_states(volume)[index] == "down")
            keep_writing()
            proxy.restore()
            keep_writing(lambda: volume.lun()["path_states"] == ["optimised"] * 2)
    for states in ({1: Alua.STANDBY}, {1: Alua.NON_OPTIMIZED, 2: Alua.STANDBY},
                   {1: Alua.STANDBY, 2: Alua.OPTIMIZED}):
        lio.set_alua(states)
        keep_writing()
    fio_report(job.communicate()[0])
    assert volume.nbd.pread(4 * MIB, 0) == lio.disk.read()
    assert volume.lun()["errors"] == 0
    assert volume.counter("connections_lost") >= 4
