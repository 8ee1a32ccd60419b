"""One volume over several paths: finding them, ALUA, and failover under safety rule 2."""

import statistics
import time

import pytest

from rig import MIB, faults
from rig.lio import Alua
from rig.nbd_clients import fio_command, fio_report, verify_options
from rig.pdu import Op
from rig.scripted import Scripted
from rig.system import Port, wait_until
from rig.target import Disk
from rig.volume import Volume, fails_with

OLD, NEW = b"o" * 4096, b"n" * 4096
WRITE_10, SYNCHRONIZE_CACHE, LUN_RESET = 0x2A, 0x35, 5


class TwoPaths(Volume):
    """A volume with a proxy on each path."""

    def __init__(self, node, target, make_proxy, *arguments, record=True):
        self.target = target
        self.proxies = [make_proxy(portal, name=target.name, record=record)
                        for portal in target.portals]
        super().__init__(node, self.proxies[0].url, "--portal", self.proxies[1].portal, *arguments)
        wait_until(lambda: not {"down", "checking"} & set(self.lun()["path_states"]), "both paths")

    def writes(self, path):
        return [pdu for pdu in self.proxies[path].pdus(Op.COMMAND) if pdu.cdb[0] == WRITE_10]

    def strand_write(self, op):
        """Starts a write that path 0 keeps from its `op` PDU on, and kills that path in such a way
        that the target notices nothing."""
        proxy = self.proxies[0]
        rule = proxy.on(lambda pdu: pdu.op == op and (op != Op.COMMAND or pdu.writes), faults.stall)
        write = self.start_write(OLD)
        wait_until(lambda: rule.hits, "the write to be stranded")
        proxy.refuse()
        proxy.cut(tell_target=False)
        return write

    def release_stranded(self):
        """Returns once the target has read all that was kept, and has hung up."""
        connection = self.proxies[0].connections[0]
        connection.release()
        wait_until(lambda: connection.to_initiator.ended, "the target to end the dead connection")


def path_states(volume):
    return [path["state"] for path in volume.status()["paths"]]


def test_load_spreads_over_the_paths(node, make_tgt):
    tgt = make_tgt(portals=2)
    volume = Volume(node, tgt.url, "--portal", tgt.portals[1])
    volume.wait_for(path_states=["optimised"] * 2)
    fio_report(node.execute(*fio_command(volume.uri, **verify_options(size="4M"))).stdout)
    paths = volume.status()["paths"]
    assert [path["portal"] for path in paths] == tgt.portals
    assert all(path["latency_us"] > 0 for path in paths)
    assert paths[0]["isid"] != paths[1]["isid"]


def test_discovery_finds_the_paths(node, scope):
    target = scope.serve(Scripted(portals=3))
    volume = Volume(node, target.url, "--multipath")
    volume.wait_for(path_states=["optimised"] * 3)
    assert sorted(session.group for session in target.sessions()) == [1, 2, 3]
    assert {session.granted["ImmediateData"] for session in target.sessions()} == {"No"}


def test_each_source_address_makes_a_path(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    volume = Volume(node, proxy.url, "--bind", "127.0.0.5", "--bind", "127.0.0.6")
    volume.wait_for(path_states=["optimised"] * 2)
    assert sorted(each.source for each in proxy.connections) == ["127.0.0.5", "127.0.0.6"]


@pytest.mark.parametrize("fault", ["refuse", "black_hole"])
def test_a_dead_portal_holds_up_no_login_and_joins_later(node, tgt, make_proxy, fault):
    dead = make_proxy(tgt)
    getattr(dead, fault)()
    volume = Volume(node, dead.url, "--portal", tgt.portal, "--timeout", 3600)
    volume.nbd.pwrite(NEW, 0)
    assert volume.lun()["path_states"] == ["down", "optimised"]
    dead.restore()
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


@pytest.mark.parametrize("stranded", [Op.COMMAND, Op.DATA_OUT], ids=lambda op: op.name)
def test_a_stranded_write_dies_by_a_login_within_its_group(node, make_tgt, make_proxy, stranded):
    arguments = ["--set", "ImmediateData=Yes"] if stranded == Op.COMMAND else []
    volume = TwoPaths(node, make_tgt(portals=2), make_proxy, *arguments)
    volume.finish(volume.strand_write(stranded))
    volume.nbd.pwrite(NEW, 0)
    volume.release_stranded()
    assert volume.nbd.pread(4096, 0) == NEW == volume.target.disk.read(0, 4096)
    assert (volume.counter("failover_logins"), volume.counter("failover_resets")) == (1, 0)
    dead, visit = volume.proxies[0].connections[0], volume.proxies[1].connections[1]
    assert visit.pdus[0].isid == dead.pdus[0].isid


@pytest.mark.parametrize("stranded", [Op.COMMAND, Op.DATA_OUT], ids=lambda op: op.name)
def test_a_stranded_write_dies_by_a_reset_from_another_group(node, make_lio, make_proxy, stranded):
    # LIO answers the reset once it has given up on the data: after 3 s, or 15 s above level 0.
    volume = TwoPaths(node, make_lio(groups=2, erl=0), make_proxy, "--recovery-timeout", 120)
    volume.finish(volume.strand_write(stranded))
    reset, = volume.proxies[1].pdus(Op.TMF, function=LUN_RESET)
    answer, = volume.proxies[1].pdus(Op.TMF_RESPONSE, response=0)
    assert reset.time < answer.time < volume.writes(1)[0].time
    volume.nbd.pwrite(NEW, 0)
    volume.release_stranded()
    assert volume.nbd.pread(4096, 0) == NEW == volume.target.disk.read(0, 4096)
    assert not volume.writes(0)[0].data


def test_where_no_proof_can_be_had_a_write_is_held_and_reads_go_on(node, make_lio, make_proxy):
    volume = TwoPaths(node, make_lio(groups=2), make_proxy, "--set", "ImmediateData=Yes")
    write = volume.strand_write(Op.COMMAND)
    volume.wait_for(held=1, path_states=["down", "optimised"])
    assert volume.nbd.pread(4096, 0) == bytes(4096)
    wait_until(lambda: volume.counter("login_failures") >= 4, "the grace to be long past")
    assert not volume.is_done(write) and not volume.proxies[1].pdus(Op.TMF)
    # The danger is real: the stranded copy lands when it arrives.
    volume.release_stranded()
    assert volume.target.disk.read(0, 4096) == OLD
    volume.proxies[0].restore()
    volume.finish(write)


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


@pytest.mark.soak
@pytest.mark.parametrize("fault", ["reset", "silent"])
@pytest.mark.parametrize("kind", ["lio-level-0", "lio-level-1", "tgt"])
def test_report_the_failover_pause(node, make_lio, make_tgt, make_proxy, kind, fault, capsys):
    """The longest that any of 8 parallel writes takes, in each of 5 failovers."""
    ping_timeout, pauses = 5, []
    target = make_tgt(portals=2) if kind == "tgt" else make_lio(groups=2, erl=int(kind[-1]))
    volume = TwoPaths(node, target, make_proxy, "--ping-timeout", ping_timeout,
                      "--recovery-timeout", 60)
    for turn in range(5):
        proxy = volume.proxies[turn % 2]
        if fault == "reset":
            proxy.refuse()
        strike = faults.cut if fault == "reset" else lambda pdu: pdu.connection.proxy.black_hole()
        rule = proxy.on(Op.DATA_OUT, strike, skip=20)
        while not rule.hits:
            began = time.monotonic()
            writes = [volume.start_write(NEW, 4096 * i) for i in range(8)]
            while volume.nbd.aio_in_flight():
                volume.nbd.poll(-1)
            assert all(volume.is_done(write) for write in writes)
        pauses.append(time.monotonic() - began)
        proxy.restore()
        volume.wait_for(path_states=["optimised"] * 2)
    assert volume.counter("failover_logins" if kind == "tgt" else "failover_resets") == 5
    resets = [answer.time - request.time for proxy in volume.proxies
              for request, answer in zip(proxy.pdus(Op.TMF), proxy.pdus(Op.TMF_RESPONSE))]
    with capsys.disabled():
        print(f"\n{kind}, {fault} link, ping timeout {ping_timeout} s: median "
              f"{statistics.median(pauses):.2f} s, longest {max(pauses):.2f} s; the target "
              f"took {statistics.median(resets or [0]):.2f} s to answer a reset")
