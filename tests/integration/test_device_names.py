"""The names of an attached LUN: udev's properties and links, and a path in place of a URL."""

import json

import pytest

from rig import MIB, open_iscsi, storage_tools
from rig.filesystems import make_ext4, make_partitions
from rig.guest_image import KERNELS
from rig.machine import machine_fixture
from rig.target import Disk

__all__ = ["machine_fixture"]

USAGE, NOT_FOUND, BUSY = 2, 5, 6
SECRET = "twelve-letters"
AS_FOR_SCSI = """ID_SERIAL ID_SERIAL_SHORT ID_WWN ID_WWN_WITH_EXTENSION ID_VENDOR ID_VENDOR_ENC
                 ID_MODEL ID_MODEL_ENC ID_REVISION ID_SCSI_SERIAL ID_PATH""".split()


def properties(machine, device):
    lines = machine.run("udevadm", "info", "--query=property", device).stdout.splitlines()
    return dict(line.split("=", 1) for line in lines)


def links(machine):
    """{link: the device that has it}"""
    lines = machine.run("udevadm settle; find /dev -path '/dev/disk/*' -type l -printf '%p %l\\n'")
    return {link: device.replace("../..", "/dev")
            for link, device in map(str.split, lines.stdout.splitlines())
            if "/ip-" in link or "/scsi-" in link or "/wwn-" in link}


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_links_of_open_iscsi_s_disk_pass_on_when_it_goes(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(20 * MIB)})
    make_partitions(tgt.disk, 1)
    url = machine.url(tgt)
    machine.start_udev()
    open_iscsi.install(machine.guest, "iqn.2026-01.test:old")
    machine.guest.load("sd_mod")
    iscsid = machine.spawn("exec iscsid -f")
    node = f"iscsiadm -m node -T {tgt.name} -p {url.split('/')[2]}"
    machine.run(f"""until iscsiadm -m host 2>&1 | grep -qv connect; do sleep 0.2; done
                    {node} -o new; {node} --login
                    until [ -e /dev/sda1 ]; do sleep 0.2; done""")
    before, scsi = links(machine), properties(machine, "/dev/sda")
    assert sorted(before.values()) == 3 * ["/dev/sda"] + 3 * ["/dev/sda1"]

    device = machine.attach(url)
    ours = properties(machine, device)
    assert {name: ours.get(name) for name in AS_FOR_SCSI} == {name: scsi[name] for name in AS_FOR_SCSI}
    shown = [machine.run("lsblk", "-dnro", "WWN,SERIAL,MODEL", disk).stdout for disk in (device, "/dev/sda")]
    assert shown[0] == shown[1]
    assert links(machine) == before

    machine.run(f"{node} --logout; iscsiadm -k 0")
    iscsid.wait(status=None)
    assert links(machine) == {link: device + disk[8:].replace("1", "p1") for link, disk in before.items()}
    machine.holdfast("detach", device)
    assert links(machine) == {}


def test_a_clone_does_not_take_the_links_of_the_first_disk(machine, make_tgt):
    urls = [machine.url(make_tgt(luns={1: Disk(serial="0123456789abcdef" * 2)})) for _ in range(3)]
    machine.start_udev()
    devices = [machine.attach(url) for url in urls]

    def holder():
        (device,) = {disk for link, disk in links(machine).items() if "by-id" in link}
        return device

    assert holder() == devices[0]
    while devices:
        first = holder()
        for device in devices:
            machine.run("udevadm", "trigger", "--settle", device)
            assert holder() == first
        machine.holdfast("detach", first)
        devices.remove(first)


def test_a_device_or_a_mount_point_stands_for_its_lun(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(), 2: Disk()}, chap=("alice", SECRET))
    make_ext4(tgt.luns[2])
    url = machine.url(tgt, 2)
    machine.guest.write("/tmp/secret", SECRET.encode())
    login = ["--user", "alice", "--secret-file", "/tmp/secret", "--initiator-name", "iqn.2026-01.test:own",
             "--instance", "second"]
    machine.holdfast("mount", url, "/mnt", *login)
    lun = machine.status("/mnt/")["luns"][2]
    device = lun["device"]
    for name in (device, "/mnt"):
        assert json.loads(machine.holdfast("pr", "read-keys", name, "--json").stdout)["wwid"] == lun["wwid"]
    assert machine.run("cd /mnt; holdfast attach .").stdout.strip() == device
    machine.run("/build/fence_holdfast", "--action", "on", "--key", 7, "--devices", device)
    assert machine.status(device)["luns"][2]["reservation"]["key"] == "0x7"
    machine.run(f"holdfast pr unregister {device}; rm -f /run/holdfast/*.watch")
    machine.holdfast("bench", device, "--seconds", "0.1")
    machine.holdfast("save", "data", device)
    assert url in machine.holdfast("saved").stdout

    assert "mount point" in machine.holdfast("luns", "/mnt/lost+found", status=USAGE).stderr
    assert "no device that" in machine.holdfast("luns", "/proc", status=NOT_FOUND).stderr
    machine.holdfast("luns", "/dev/none", status=NOT_FOUND)

    machine.kill(machine.status(device)["pid"])
    machine.holdfast("login", "/mnt")
    assert machine.status(device)["saved_name"] == "data"
    assert "mounted on /mnt" in machine.holdfast("detach", "/mnt", status=BUSY).stderr
    machine.holdfast("logout", "--force", "/mnt")


def test_a_stacked_device_stands_for_the_one_lun_beneath_it(machine, make_tgt):
    url = machine.url(make_tgt(luns={1: Disk(), 2: Disk()}))
    storage_tools.install(machine.guest)
    first, second = machine.holdfast("attach", url[:-2]).stdout.split()
    machine.run(f"""rm -r /run/udev
        dmsetup create one --table '0 8 linear {second} 0'
        printf '0 8 linear {first} 0\\n8 8 linear {second} 8\\n' | dmsetup create both
        dmsetup mknodes""")
    assert machine.attach("/dev/mapper/one") == second
    assert "several LUNs" in machine.holdfast("status", "/dev/mapper/both", status=USAGE).stderr
    machine.run("dmsetup remove one both; dmsetup mknodes")
    machine.holdfast("logout", first)
