"""attach and detach, with the kernel's NBD driver and udev."""

import pytest

from rig import MIB
from rig.filesystems import check_clean, make_ext4, make_partitions, stored_files
from rig.machine import machine_fixture
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk

__all__ = ["machine_fixture"]

NOT_FOUND, BUSY, TIMEOUT = 5, 6, 9
SYNCHRONIZE_CACHE, UNMAP = (0x35, 0x91), 0x42
PF_MEMALLOC_NOIO = 0x80000


def test_the_device_is_like_the_lun_without_udev(machine, make_tgt, make_proxy):
    tgt = make_tgt(luns={1: Disk(block_size=4096, thin=True), 2: Disk(read_only=True)})
    proxy = make_proxy(tgt)
    url = machine.url(proxy)
    device = machine.attach(url)
    block_size, cache, fua, read_only, backend = machine.attributes(
        device, "queue/logical_block_size", "queue/write_cache", "queue/fua", "ro", "backend")
    status = machine.status(url)
    assert (block_size, cache, fua, read_only) == ("4096", "write back", "1", "0")
    assert status["luns"][1]["device"] == device and status["luns"][1]["wwid"] in backend
    assert machine.size(device) == tgt.disk.size

    flags, adjustment = machine.run(
        f"cd /proc/{status['pid']}; cut -d' ' -f9 stat; cat oom_score_adj").stdout.split()
    assert int(flags) & PF_MEMALLOC_NOIO and adjustment == "-1000"

    machine.run(f"yes | dd of={device} bs=1M count=2 iflag=fullblock conv=fsync")
    assert proxy.pdus(Op.COMMAND)[-1].cdb[0] in SYNCHRONIZE_CACHE
    machine.run(f"blkdiscard -l 1M {device}")
    assert UNMAP in [pdu.cdb[0] for pdu in proxy.pdus(Op.COMMAND)]
    assert tgt.disk.read(0, 2 * MIB) == bytes(MIB) + b"y\n" * (MIB // 2)

    second = machine.attach(url[:-1] + "2")
    assert second != device and machine.attributes(second, "ro") == ["1"]
    machine.holdfast("detach", device)
    assert len(tgt.initiators()) == 1
    machine.holdfast("detach", url[:-1] + "2")
    machine.holdfast("detach", device)


def test_a_partitioned_lun_has_its_links_and_mounts(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(20 * MIB, block_size=4096)})
    make_partitions(tgt.disk, 2)
    url = machine.url(tgt)
    machine.start_udev()
    by_path = f"/dev/disk/by-path/ip-{url.split('/')[2]}-iscsi-{tgt.name}-lun-1"
    # One script, so that no time passes between attach and the use of the links.
    device, *linked = machine.run(f"""holdfast attach {url}
        readlink -ev {by_path} {by_path}-part2 /dev/disk/by-id/holdfast-*""").stdout.split()
    assert linked == [device, f"{device}p2", device, f"{device}p1", f"{device}p2"]

    machine.run("mount", "-t", "holdfast", "-o", "partition=2", url, "/mnt")
    lun = machine.status(url)["luns"][1]
    assert (lun["device"], lun["mount_points"]) == (device, ["/mnt"])
    assert machine.run(f"""cat /mnt/number; echo
        readlink -e /dev/disk/by-id/holdfast-{lun['wwid']}""").stdout.split() == ["2", device]
    assert "/mnt" in machine.holdfast("detach", by_path, status=BUSY).stderr
    assert "/mnt" in machine.holdfast("logout", url, status=BUSY).stderr
    machine.run("umount /mnt")


def test_an_open_device_is_refused_unless_forced(machine, tgt):
    url = machine.url(tgt)
    device = machine.attach(url)
    user = machine.spawn(f"exec sleep 600 <{device}")
    assert f"process {user.pid} (sleep)" in machine.holdfast("detach", device, status=BUSY).stderr
    user.signal()
    user.wait(status=None)
    assert machine.size(device) == tgt.disk.size, "the refused detach took effect later"

    machine.run(f"""exec 3<{device}
                    holdfast detach --force {device} 3<&-
                    if head -c1 <&3; then exit 1; fi
                    test $(holdfast attach {url} 3<&-) != {device}""")
    machine.holdfast("logout", url)


def test_a_forced_logout_writes_out_and_unmounts(machine, tgt):
    make_ext4(tgt.disk)
    url = machine.url(tgt)
    machine.run(f"holdfast mount {url} /mnt; echo dirty >/mnt/file; holdfast logout -f {url}")
    check_clean(tgt.disk)
    assert stored_files(tgt.disk) == {"file": b"dirty\n"}


def test_a_forced_logout_writes_out_a_partition_mounted_in_a_container(machine, make_tgt):
    tgt = make_tgt(luns={1: Disk(20 * MIB)})
    make_partitions(tgt.disk, 2)
    url = machine.url(tgt)
    device = machine.attach(url)
    container = machine.spawn(f"""exec unshare --mount sh -ec 'mount {device}p2 /mnt
        echo only in memory >/mnt/file; echo ready; exec sleep 600'""")
    wait_until(lambda: container.poll() or container.stdout, "the container's write")
    machine.holdfast("logout", "--force", url)
    container.signal()
    container.wait(status=None)
    machine.run(f": <{device}")  # the kernel forgets the partitions at the next open
    assert b"only in memory" in tgt.disk.read()


def test_a_busy_mount_that_was_cut_off_fails_until_it_is_unmounted(machine, tgt):
    make_ext4(tgt.disk)
    url = machine.url(tgt)
    machine.run(f"""holdfast mount {url} /mnt; cd /mnt; echo dirty >file
                    holdfast logout -f {url}
                    findmnt /mnt
                    if dd if=file of=/dev/null iflag=direct bs=4k; then exit 1; fi
                    cd /; holdfast umount /mnt""")
    assert stored_files(tgt.disk) == {"file": b"dirty\n"}


def test_force_ends_when_the_target_is_gone(machine, tgt):
    url = machine.url(tgt)
    device = machine.attach(url)
    tgt.stop()
    # Enough to fill the kernel's socket, on which a plain disconnect would then block.
    writer = machine.spawn(f"exec dd if=/dev/zero of={device} bs=16M count=1 oflag=direct")
    machine.run(f"until [ $(awk '{{print $2}}' /sys/block/{device[5:]}/inflight) -gt 0 ]; do :; done")
    assert "--force" in machine.holdfast("detach", device, "--timeout", 1, status=TIMEOUT).stderr
    machine.holdfast("logout", "--force", url)
    assert "Input/output error" in writer.wait(status=1).stderr


def test_a_blank_disk_leaves_nothing_behind(machine, tgt):
    assert "blank" in machine.holdfast("mount", machine.url(tgt), "/mnt", status=NOT_FOUND).stderr
    assert tgt.disk.allocated() == 0


def test_missing_privileges_are_a_warning(machine, tgt):
    url = machine.url(tgt)
    result = machine.run("setpriv", "--bounding-set", "-sys_resource", "holdfast", "attach", url)
    assert "warning" in result.stderr and "CAP_SYS_RESOURCE" in result.stderr
    machine.holdfast("logout", url)


@pytest.mark.parametrize("rounds", [2, pytest.param(50, marks=pytest.mark.soak)])
def test_rounds_leave_nothing_behind(machine, tgt, rounds):
    make_ext4(tgt.disk)
    machine.start_udev()
    url = machine.url(tgt)
    # mount(8) keeps umount from detaching, so that detach meets udev at work.
    machine.run(f"""for round in $(seq {rounds}); do
                        device=$(holdfast attach {url})
                        if [ $((round % 2)) = 0 ]; then
                            holdfast mount {url} /mnt; echo $round >>/mnt/log; holdfast umount /mnt
                        else
                            mount $device /mnt; echo $round >>/mnt/log; umount /mnt; : >>$device
                        fi
                        holdfast detach $device
                    done""", timeout=120 + 60 * rounds)
    check_clean(tgt.disk)
    assert stored_files(tgt.disk)["log"].split() == [b"%d" % n for n in range(1, rounds + 1)]
    assert tgt.initiators() == []
