"""What a LUN's user sees when the target goes away, and when it comes back changed."""

import pytest

from rig import MIB, faults
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk
from rig.volume import Volume, fails_with

BLOCK = b"a" * 4096
NEWER = b"b" * 4096
SYNCHRONIZE_CACHE = 0x35


def test_io_is_held_through_a_restart_and_the_flush_succeeds(node, tgt):
    volume = Volume(node, tgt.url)
    volume.nbd.pwrite(BLOCK, 0)
    tgt.stop()
    held = volume.start_write(NEWER, 4096)
    volume.wait_for(state="holding", held=1)
    tgt.start()
    volume.finish(held)
    volume.nbd.flush()
    assert tgt.disk.read(0, 8192) == BLOCK + NEWER
    assert (volume.counter("cache_checks"), volume.counter("cache_losses")) == (1, 0)


def test_a_flush_fails_once_when_a_restart_lost_cached_writes(node, tgt):
    volume = Volume(node, tgt.url)
    volume.nbd.pwrite(BLOCK, 0)
    tgt.stop()
    tgt.disk.write(bytes(4096))  # what a power cut does to a write that was only cached
    tgt.start()
    with fails_with("EIO"):
        volume.nbd.flush()
    wait_until(lambda: "lost writes that it had acknowledged" in node.log())
    volume.nbd.pwrite(NEWER, 0)
    volume.nbd.flush()


@pytest.mark.parametrize("change, reason", [
    (lambda old: Disk(), "its WWID is"),
    (lambda old: Disk(serial=old.serial, block_size=4096), "its blocks have 4096 bytes"),
    (lambda old: Disk(serial=old.serial, size=8 * MIB), "it is smaller"),
], ids=["wwid", "block-size", "size"])
def test_another_disk_after_a_relogin_stops_the_volume(node, tgt, change, reason):
    volume = Volume(node, tgt.url)
    tgt.stop()
    held = volume.start_write(BLOCK)
    tgt.luns[1] = change(tgt.disk)
    tgt.start()
    with fails_with("EIO"):
        volume.finish(held)
    with fails_with("EIO"):
        volume.nbd.pread(4096, 0)
    assert tgt.disk.read(0, 4096) == bytes(4096)
    assert volume.lun()["state"] == "stopped"
    wait_until(lambda: reason in node.log())


def test_rescan_sees_a_number_reused_without_a_word(node, tgt):
    volume = Volume(node, tgt.url)
    volume.nbd.pwrite(BLOCK, 0)
    tgt.remove_lun(1)
    other = tgt.add_lun(1, Disk())
    node.run("rescan", tgt.url)
    with fails_with("EIO"):
        volume.nbd.pwrite(NEWER, 0)
    assert other.read(0, 4096) == bytes(4096)
    assert volume.counter("session_reinstatements") == 0


def test_a_lun_that_a_booting_target_lacks_is_waited_for(node, tgt):
    volume = Volume(node, tgt.url)
    tgt.stop()
    disk = tgt.luns.pop(1)
    held = volume.start_write(BLOCK)
    tgt.start()
    volume.wait_for(path_states=["absent"], state="holding")
    tgt.add_lun(1, disk)
    volume.finish(held)
    assert disk.read(0, 4096) == BLOCK


def test_hold_bounds_an_outage_and_the_volume_recovers_after_it(node, tgt):
    volume = Volume(node, tgt.url, "--hold", 0.2)
    tgt.stop()
    with fails_with("EIO"):
        volume.nbd.pread(4096, 0)
    with fails_with("EIO"):
        volume.nbd.pwrite(BLOCK, 0)
    assert volume.counter("hold_expiries") == 2
    tgt.start()
    volume.wait_for(state="ready")
    volume.nbd.pwrite(NEWER, 0)
    assert tgt.disk.read(0, 4096) == NEWER


def test_a_write_failed_by_hold_cannot_overwrite_a_later_one(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    volume = Volume(node, proxy.url, "--hold", 0.2)
    rule = proxy.on(Op.COMMAND, faults.stall, writes=1)
    doomed = volume.start_write(BLOCK)
    wait_until(lambda: rule.hits)
    proxy.refuse()
    proxy.cut(tell_target=False)
    with fails_with("EIO"):
        volume.finish(doomed)
    assert volume.lun()["guarded"] == 1  # it could still land
    proxy.restore(release=False)
    volume.wait_for(state="ready", guarded=0)
    volume.nbd.pwrite(NEWER, 0)
    proxy.release()
    volume.logout()
    assert tgt.disk.read(0, 4096) == NEWER


@pytest.mark.mended_lio
def test_hold_also_bounds_connection_recovery(node, make_lio, make_proxy):
    lio = make_lio(erl=2)
    proxy = make_proxy(lio)
    volume = Volume(node, proxy.url, "--hold", 0.3, "--recovery-timeout", 3600,
                    "--erl", 2, "--set", "DefaultTime2Retain=3600")
    proxy.refuse()
    proxy.on(Op.COMMAND, faults.cut)
    with fails_with("EIO"):
        volume.nbd.pread(4096, 0)
    wait_until(lambda: "no connection for longer than the hold time" in node.log())


def test_logout_flushes_what_was_written(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    volume = Volume(node, proxy.url)
    volume.nbd.pwrite(BLOCK, 0)
    volume.logout()
    last = [pdu for pdu in proxy.pdus() if pdu.op in (Op.COMMAND, Op.LOGOUT)][-2:]
    assert (last[0].cdb[0], last[1].op) == (SYNCHRONIZE_CACHE, Op.LOGOUT)


def test_write_protection_is_followed(node, make_tgt):
    tgt = make_tgt(luns={1: Disk()})
    volume = Volume(node, tgt.url)
    tgt.update_lun(1, readonly=1)
    with fails_with("EPERM"):
        volume.nbd.pwrite(BLOCK, 0)
    volume.wait_for(read_only=True)
    tgt.update_lun(1, readonly=0)
    node.run("rescan", tgt.url)
    volume.nbd.pwrite(BLOCK, 0)
    assert tgt.disk.read(0, 4096) == BLOCK


def test_rescan_finds_new_and_removed_luns(node, make_tgt):
    tgt = make_tgt(luns={1: Disk(), 2: Disk()})
    volume = Volume(node, tgt.url, lun=2)
    tgt.remove_lun(2)
    tgt.add_lun(300, Disk(8 * MIB, block_size=4096))
    node.run("rescan", tgt.url)
    assert volume.lun(300)["size"] == 8 * MIB
    assert volume.lun(2)["state"] == "removed"
    with fails_with("EIO"):
        volume.nbd.pread(512, 0)
