"""LUNs that are not quite an ordinary disk: stopped, narrow, optical, or not to be served."""

import struct

import nbd
import pytest

from rig import MIB
from rig.kinds import BUILT, on_targets
from rig.lio import Alua
from rig.machine import machine_fixture
from rig.nbd_clients import connected
from rig.scripted import Check, MemoryDisk, Scripted
from rig.scripted_disks import (READ_10, STANDBY, UNAVAILABLE, WRITE_10, AluaDisk, DormantDisk,
                                IdleWriteSameDisk, NarrowDisk, StoppedDisk)
from rig.system import require, run
from rig.target import Disk
from rig.volume import Volume, fails_with

__all__ = ["machine_fixture"]

BLOCK = b"a" * 4096
START_STOP_UNIT, WRITE_SAME = 0x1B, 0x93
NOT_FOUND = 5


@pytest.fixture
def serve(scope):
    return lambda disk: scope.serve(Scripted(luns={1: disk}))


def sent(target, *opcodes):
    return [task for task in target.tasks if task.cdb[0] in opcodes]


def assert_explained(node, target, words):
    """Each command that a person would try gives the reason, and none blames the LUN mapping."""
    listing = node.run("luns", target.url)
    findings = node.json("doctor", target.url)["findings"]
    login = node.run("login", target.url)
    refusal = node.run("login", target.lun_url(), status=NOT_FOUND)
    device = next(each for each in findings if each["check"] == "device" and each["lun"] == 1)
    assert device["verdict"] == "warning" and device["remedy"]
    for text in (listing.stdout, device["summary"], login.stderr, refusal.stderr,
                 node.run("status", target.url).stdout):
        assert words in text and "mapping" not in text
    assert not login.stdout


@pytest.mark.parametrize("has_capacity", [True, False])
def test_a_stopped_unit_is_started_at_login_and_later(node, serve, has_capacity):
    disk = StoppedDisk()
    disk.refused += () if has_capacity else (0x25, 0x9E)
    target = serve(disk)
    volume = Volume(node, target.url)
    volume.nbd.pwrite(BLOCK, 0)
    disk.stopped = True
    assert volume.nbd.pread(4096, 0) == BLOCK
    assert len(sent(target, START_STOP_UNIT)) == 2


def test_a_disk_is_asked_if_it_is_ready_before_its_size(node, serve):
    assert Volume(node, serve(DormantDisk()).url).nbd.get_size() == 4 * MIB


def test_a_unit_that_will_not_start_is_held_and_says_why(node, serve):
    target = serve(StoppedDisk())
    volume = Volume(node, target.url)
    target.disk.start_stop_unit = lambda task: None
    target.disk.stopped = True
    write = volume.start_write(BLOCK)
    volume.wait_for(state="holding", path_states=["not ready"])
    assert "stopped (02/04/02)" in volume.lun()["problem"]
    target.disk.stopped = False
    volume.finish(write)
    assert len(sent(target, WRITE_10)) == 2 and "problem" not in volume.lun()


def test_an_offline_unit_of_tgt_is_served_once_it_is_online(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(params={"removable": 1})})
    tgt.update_lun(1, online=0)
    assert_explained(node, tgt, "no medium")
    tgt.update_lun(1, online=1)
    node.run("rescan", tgt.url)
    Volume(node, tgt.url).nbd.pwrite(BLOCK, 0)
    assert tgt.disk.read(0, 4096) == BLOCK


def test_a_unit_of_tgt_that_only_says_it_is_not_ready_is_served(node, tgt):
    tgt.update_lun(1, online=0)
    tgt.disk.write(BLOCK)
    assert Volume(node, tgt.url).nbd.pread(4096, 0) == BLOCK


def test_a_refused_size_is_split_and_remembered(node, serve, rng):
    target = serve(NarrowDisk())
    volume = Volume(node, target.url)
    data = rng.randbytes(MIB)
    target.disk.data[:MIB] = data
    assert volume.nbd.pread(MIB, 0) == data
    volume.nbd.pwrite(data, MIB)
    assert target.disk.data[MIB:2 * MIB] == data
    refused = [task.number(7, 9) for task in sent(target, READ_10, WRITE_10) if task.status]
    assert refused == [2048, 1024, 512]


def test_the_limit_can_be_set(node, serve):
    target = serve(NarrowDisk())
    Volume(node, target.url, "--max-transfer", "96K").nbd.pread(MIB, 0)
    assert max(task.number(7, 9) for task in sent(target, READ_10)) == 192


def test_zeroing_does_not_trust_an_idle_write_same(node, serve):
    target = serve(IdleWriteSameDisk())
    volume = Volume(node, target.url)
    for offset in (MIB, 0):
        volume.nbd.pwrite(BLOCK, offset)
        volume.nbd.zero(2 * MIB, 0)
        assert not any(target.disk.data)
    assert len(sent(target, WRITE_SAME)) == 1
    assert "ignores WRITE SAME" in node.log()


@on_targets("tgt", "lio", *BUILT)
def test_zeroing_is_seen_to_work_on_real_targets(node, make_target, kind):
    """One range is short enough to be read first, and one is not."""
    sizes = {1: 4 * MIB, 2: 20 * MIB}
    target = make_target(luns={number: Disk(size) for number, size in sizes.items()})
    uris = node.login(target.url)
    for number, size in sizes.items():
        with connected(uris[number]) as disk:
            disk.pwrite(BLOCK, 3 * MIB)
            disk.zero(size, 0)
            assert disk.pread(4096, 3 * MIB) == bytes(4096) and disk.pread(65536, 0) == bytes(65536)
    assert ("ignores WRITE SAME" in node.log()) == (kind == "gotgt")
    if kind == "lio":  # a thick LUN does not state its limit
        assert "refuses large WRITE SAME; sending at most 2048 KiB" in node.log()


def test_520_byte_blocks_are_explained(node, serve):
    assert_explained(node, serve(MemoryDisk(520 * 1000, block_size=520)), "520 bytes")


@pytest.mark.parametrize("state, name", [(STANDBY, "standby"), (UNAVAILABLE, "unavailable")])
def test_the_state_of_the_only_path_is_named(node, serve, state, name):
    assert_explained(node, serve(AluaDisk({1: state})), f"ALUA state {name}")


@pytest.mark.parametrize("lun", ["", "/1"], ids=["target", "lun"])
def test_attach_names_the_state_too(node, serve, lun):
    require(root=True)
    refusal = node.run("attach", serve(AluaDisk({1: STANDBY})).url + lun, status=None)
    assert refusal.returncode != 0 and "ALUA state standby" in refusal.stderr
    assert "mapping" not in refusal.stderr


def test_lio_on_standby_is_named_and_left_so(node, make_lio):
    lio = make_lio(alua=True)
    lio.set_alua({1: Alua.STANDBY})
    assert_explained(node, lio, "ALUA state standby")
    lio.set_alua({1: Alua.OPTIMIZED})
    node.run("rescan", lio.url)
    Volume(node, lio.url).nbd.pwrite(BLOCK, 0)


def test_write_protection_is_seen_without_a_caching_page_or_mode_sense_10(node, serve):
    class Old(MemoryDisk):
        write_cache, read_only = None, True

        def mode_sense_10(self, task):
            raise Check(0x05, 0x20)

    assert Volume(node, serve(Old()).url).nbd.is_read_only()


def test_a_block_size_of_0_means_512(node, serve):
    class Vague(MemoryDisk):
        def read_capacity_16(self, task):
            return struct.pack(">Q24x", self.blocks - 1)

    assert Volume(node, serve(Vague()).url).nbd.get_size() == 4 * MIB


def make_cd(folder, text):
    require("genisoimage")
    (folder / "readme").write_text(text)
    image = folder / f"{text}.iso"
    run("genisoimage", "-quiet", "-r", "-V", text, "-o", image, folder / "readme")
    return Disk(image.stat().st_size, kind="cd", path=image)


def test_a_cd_is_served_read_only_beside_a_disk(node, make_tgt, scratch):
    cd = make_cd(scratch, "first")
    tgt = make_tgt(luns={1: Disk(), 2: cd})
    volume = Volume(node, tgt.url, lun=2)
    assert volume.nbd.is_read_only() and volume.nbd.pread(cd.size, 0) == cd.read()
    volume.nbd.flush()
    with fails_with("EPERM"):
        volume.nbd.pwrite(BLOCK, 0)
    assert (volume.lun()["type"], volume.lun()["block_size"]) == ("cd", 2048)
    with connected(volume.uri.replace("/2?", "/?")) as unnamed:
        assert unnamed.get_size() == tgt.disk.size


def test_another_cd_is_not_served_in_place_of_the_first(node, make_tgt, scratch):
    tgt = make_tgt(luns={1: make_cd(scratch, "first")})
    volume = Volume(node, tgt.url)
    tgt.restart()
    volume.nbd.pread(2048, 0)
    tgt.stop()
    tgt.disk.path = make_cd(scratch, "other").path
    tgt.start()
    with pytest.raises(nbd.Error):
        volume.nbd.pread(2048, 0)
    assert volume.lun()["state"] == "stopped"


def test_a_cd_is_mounted(machine, make_tgt, scratch):
    url = machine.url(make_tgt(luns={1: make_cd(scratch, "first")}))
    machine.guest.load("isofs")
    machine.holdfast("mount", url, "/mnt")
    assert machine.run("cat /mnt/readme").stdout == "first"
    machine.holdfast("umount", "/mnt")
