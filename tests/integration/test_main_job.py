"""What a new user does, with no options, on each target as it ships."""

import pytest

from rig import KIB, MIB, faults
from rig.filesystems import check_clean, make_ext4, stored_files
from rig.kernel_flaws import LIO_LEVEL_2_CRASH
from rig.kinds import BUILT, STOCK_LIO, on_targets
from rig.machine import INSTALL, Machine
from rig.nbd_clients import fio_command, fio_report, verify_options
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk
from rig.volume import Volume

SIZE = 16 * MIB
SYNCHRONIZE_CACHE = (0x35, 0x91)


def look_around(node, target):
    listed = node.json("discover", target.portal)["targets"]
    assert target.url in [portal["url"] for each in listed for portal in each["portals"]]
    luns = {lun["lun"]: lun for lun in node.json("luns", target.url)["luns"]}
    assert luns[1]["size"] == SIZE
    return {each["check"]: each["verdict"] for each in node.json("doctor", target.url)["findings"]}


def write_and_read(volume, disk, rng):
    """Both ways are checked against the target's own file."""
    content = rng.randbytes(4 * MIB)
    offset = 0
    for length in [512, 3584, 60 * KIB, 192 * KIB, 768 * KIB, MIB, 2 * MIB]:
        volume.nbd.pwrite(content[offset:offset + length], offset)
        offset += length
    volume.nbd.flush()
    is_stored = disk.read(0, len(content)) == content
    assert is_stored, "the target's file differs from what was written"
    is_returned = volume.nbd.pread(len(content), 0) == content
    assert is_returned, "a read differs from the target's file"


def strike(volume, proxy, rng, disk, match, fault):
    for skip in (0, 5):
        rule = proxy.on(match, fault, skip=skip)
        while not rule.hits:
            write_and_read(volume, disk, rng)


def carries_write_data(pdu):
    return pdu.op in (Op.COMMAND, Op.DATA_OUT) and len(pdu.data) >= 512


def survive_cuts(node, volume, proxy, disk, rng):
    connections = len(proxy.connections)
    strike(volume, proxy, rng, disk, Op.DATA_IN, faults.cut_within)
    strike(volume, proxy, rng, disk, carries_write_data, faults.cut_within)
    cuts = proxy.on(Op.COMMAND, faults.cut_after, every=60, times=2)
    fio_report(node.execute(*fio_command(volume.uri, **verify_options(size=8 * MIB))).stdout)
    assert cuts.hits == 2 and len(proxy.connections) >= connections + 6


def survive_damage(volume, proxy, disk, rng, toward_target):
    assert all(proxy.connections[-1].digests)
    strike(volume, proxy, rng, disk, Op.DATA_IN, faults.damage_data)
    strike(volume, proxy, rng, disk, Op.DATA_IN, faults.damage_header)
    assert volume.counter("data_digest_errors") >= 2 and volume.counter("header_digest_errors") >= 2
    if toward_target:
        strike(volume, proxy, rng, disk, carries_write_data, faults.damage_data)


def zero_and_trim(volume, disk):
    """The range is longer than LIO takes in one WRITE SAME."""
    volume.nbd.pwrite(b"\xff" * 6 * MIB, 0)
    volume.nbd.zero(4 * MIB, 4 * KIB)
    if volume.nbd.can_trim():
        volume.nbd.trim(MIB, 5 * MIB)
    volume.nbd.flush()
    expected = (b"\xff" * 4 * KIB + bytes(4 * MIB)).ljust(5 * MIB, b"\xff")
    is_zeroed = disk.read(0, 5 * MIB) == expected == volume.nbd.pread(5 * MIB, 0)
    assert is_zeroed, "the zeroes are not where they were asked for"


def mount(guest, target, kind, scratch):
    image = Disk(SIZE)
    image.create(scratch / "image")
    make_ext4(image, files={"old": "from the target"})
    target.disk.write(image.read())
    guest.run(INSTALL)
    machine = Machine(guest)
    machine.holdfast("mount", machine.url(target) if kind == "spdk" else target.lun_url(), "/mnt")
    guest.run("cp /mnt/old /mnt/new")
    machine.holdfast("umount", "/mnt")
    image.write(target.disk.read())
    check_clean(image)
    assert stored_files(image)["new"] == b"from the target"


@on_targets(*STOCK_LIO, *BUILT)
def test_the_main_job(node, make_target, kind, make_proxy, guest, rng, scratch):
    target = make_target(luns={1: Disk(SIZE)}, **({"erl": 0} if kind == "lio" else {}))
    findings = look_around(node, target)

    proxy = make_proxy(target)
    volume = Volume(node, proxy.url)
    write_and_read(volume, target.disk, rng)
    survive_cuts(node, volume, proxy, target.disk, rng)
    if kind == "gotgt":  # which has no digests, so that nothing can notice damage
        assert findings["data-digest"] == "warning" and not any(proxy.connections[0].digests)
    else:  # at level 0, nothing can keep a damaged write from LIO_DOUBLE_FREE
        survive_damage(volume, proxy, target.disk, rng, toward_target=kind != "lio")
    zero_and_trim(volume, target.disk)
    assert volume.lun()["errors"] == 0
    volume.logout()
    assert proxy.pdus(lambda pdu: pdu.op == Op.COMMAND and pdu.scsi_op in SYNCHRONIZE_CACHE)
    assert proxy.pdus(Op.LOGOUT_RESPONSE, response=0)

    mount(guest, target, kind, scratch)


@on_targets(*STOCK_LIO)
def test_faults_do_not_crash_a_lio_that_allows_level_2(node, make_target, make_proxy, rng):
    target = make_target(luns={1: Disk(SIZE, thin=True)}, erl=2)
    proxy = make_proxy(target)
    volume = Volume(node, proxy.url)
    assert proxy.connections[0].granted["ErrorRecoveryLevel"] == "1"
    survive_cuts(node, volume, proxy, target.disk, rng)
    survive_damage(volume, proxy, target.disk, rng, toward_target=True)
    assert proxy.pdus(Op.SNACK)
    zero_and_trim(volume, target.disk)
    volume.logout()


@pytest.mark.soak
@on_targets(*STOCK_LIO)
def test_lio_does_crash_at_level_2(node, make_target, make_proxy, guest):
    """This is why level 2 is not the default. It fails once Debian's kernel is mended."""
    guest.expect(LIO_LEVEL_2_CRASH)
    proxy = make_proxy(make_target(erl=2))
    uri = node.login(proxy.url, "--erl", 2)[1]
    proxy.on(Op.DATA_IN, faults.cut_within, every=20)
    node.spawn(*fio_command(uri, rw="read", bs="1M", iodepth=4, loops=100))
    wait_until(lambda: guest.has_shown(LIO_LEVEL_2_CRASH), "the oops", timeout=120)
