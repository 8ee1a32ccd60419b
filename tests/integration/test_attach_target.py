"""All the disks of a target, and what is built on them: LVM, LUKS, md and a btrfs of several."""

import json
import re
import shutil

import pytest

from rig import MIB, storage_tools, volumes
from rig.filesystems import check_clean, stored_files
from rig.machine import machine_fixture
from rig.system import run, wait_until
from rig.target import Disk

__all__ = ["machine_fixture"]

NOT_FOUND, BUSY, UNSUPPORTED, WRONG_DISK = 5, 6, 11, 14
MKFS = "mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0"


def target_url(machine, target):
    return machine.url(target).rpartition("/")[0]


@pytest.fixture
def with_tools(machine):
    storage_tools.install(machine.guest)
    machine.start_udev()
    yield
    assert machine.run("ls /sys/block | grep '^dm-' || grep '^md' /proc/mdstat || :").stdout == ""


def test_each_usable_disk_is_attached_once(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(8 * MIB), 2: Disk(kind="tape"), 3: Disk(block_size=8192),
                         7: Disk(12 * MIB)})
    url = target_url(machine, tgt)
    result = machine.holdfast("attach", url, status=UNSUPPORTED)
    assert "LUN 3" in result.stderr
    devices = result.stdout.splitlines()
    assert [machine.size(device) for device in devices] == [8 * MIB, 12 * MIB]

    tgt.remove_lun(3)
    machine.holdfast("rescan", url)
    assert json.loads(machine.holdfast("attach", url, "--json").stdout) == {
        "url": url, "luns": [{"lun": 1, "device": devices[0]}, {"lun": 7, "device": devices[1]}]}
    machine.holdfast("detach", url)
    assert tgt.initiators() == []

    for number in (1, 7):
        tgt.remove_lun(number)
    assert "no disk" in machine.holdfast("attach", url, status=NOT_FOUND).stderr


def test_lvm_on_a_whole_lun_activates_and_force_writes_it_out(machine, with_tools, make_tgt):
    tgt = make_tgt(luns={1: Disk(21 * MIB)})
    url = machine.url(tgt)
    device = machine.attach(url)
    machine.run(f"""vgcreate group {device}; lvcreate -n volume -l 100%FREE group
                    {MKFS} /dev/group/volume""")
    assert "/dev/mapper/group-volume" in machine.holdfast("detach", device, status=BUSY).stderr
    machine.holdfast("detach", "--force", device)

    # LVM remembers a group that it has activated, so the second time is another case.
    for ending in ("detach", "logout"):
        machine.run(f"""test ! -e /dev/group/volume
                        holdfast attach {url}; udevadm wait -t 60 /dev/group/volume
                        mount /dev/group/volume /mnt; echo dirty >/mnt/{ending}
                        holdfast {ending} --force {url}; udevadm settle""")
        volume = volumes.first_logical_volume(tgt.disk)
        check_clean(volume)
        assert stored_files(volume)[ending] == b"dirty\n"
    assert machine.io_errors() == ""


def test_force_saves_the_data_of_a_mirror_that_has_lost_one_target(machine, with_tools, make_tgt):
    lost, kept = make_tgt(luns={1: Disk(20 * MIB)}), make_tgt(luns={1: Disk(20 * MIB)})
    urls = [machine.url(target) for target in (lost, kept)]
    halves = " ".join(map(machine.attach, urls))
    key = bytes(range(64))
    machine.guest.write("/tmp/key", key)
    machine.run(f"""mdadm --create -R /dev/md0 -l 1 -n 2 --assume-clean {halves}
                    {storage_tools.LUKS_FORMAT} --sector-size 4096 --volume-key-file /tmp/key \\
                        /dev/md0 /tmp/key
                    cryptsetup open --key-file /tmp/key /dev/md0 vault
                    {MKFS} /dev/mapper/vault; mount /dev/mapper/vault /mnt; udevadm settle; sync""")
    lost.stop()
    writer = machine.spawn("echo dirty >/mnt/file")
    warnings = machine.holdfast("detach", "--force", "--all", "--timeout", 5).stderr
    writer.wait()
    machine.holdfast("logout", "--force", urls[0])
    assert re.findall(r"does not answer for (\S+),", warnings) == halves.split()[:1]
    volume = volumes.decrypted(volumes.mirrored(kept.disk), key)
    check_clean(volume)
    assert stored_files(volume) == {"file": b"dirty\n"}


def test_a_btrfs_of_several_luns(machine, make_tgt, scratch):
    size = 128 * MIB
    first = make_tgt(luns={1: Disk(size), 2: Disk(), 3: Disk(size + MIB)})
    second = make_tgt(luns={1: Disk(size)})
    part = Disk(size)
    part.create(scratch / "partition")
    storage_tools.run_on_host("sbin/mkfs.btrfs", "-q", "-m", "raid1", "-d", "raid1",
                              first.disk.path, part.path, second.disk.path)
    run("sfdisk", first.luns[3].path, input="2048,")
    run("dd", f"if={part.path}", f"of={first.luns[3].path}", "bs=1M", "seek=1", "conv=sparse,notrunc")
    url, other_url = target_url(machine, first), machine.url(second)
    machine.guest.load("btrfs")

    refusal = machine.holdfast("mount", f"{url}/1", "/mnt", status=NOT_FOUND).stderr
    assert re.search(r"has 3 devices, and devid 3 uuid [-0-9a-f]{36} is missing", refusal)
    assert machine.leftovers() == ""

    copy = first.add_lun(4, Disk(size + MIB))
    shutil.copy(first.luns[3].path, copy.path)
    refusal = machine.holdfast("mount", f"{url}/1", "/mnt", status=WRONG_DISK).stderr
    assert "LUN 3 and LUN 4" in refusal
    first.remove_lun(4)

    other = machine.attach(other_url)
    for _ in range(2):
        machine.holdfast("mount", f"{url}/3", "/mnt", "--partition", 1)
    luns = machine.status(url)["luns"]
    assert [lun.get("mount_points") for lun in luns] == [None, ["/mnt"], None, ["/mnt"]]
    assert "/mnt" in machine.holdfast("detach", other, status=BUSY).stderr
    machine.run("echo on several disks >/mnt/file; umount /mnt")
    wait_until(lambda: first.initiators() + second.initiators() == [], "both logouts")
    disks = [first.disk, first.luns[3], second.disk]
    assert sum(b"on several disks" in disk.read() for disk in disks) >= 2
