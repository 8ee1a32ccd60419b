"""What a detach must leave alone, and what it must not keep quiet about."""

from rig import MIB
from rig.filesystems import make_ext4
from rig.machine import machine_fixture
from rig.system import wait_until

__all__ = ["machine_fixture"]

USAGE = 2


def test_the_device_of_another_program_is_left_alone(machine):
    machine.guest.load("nbd")
    other = machine.spawn("""truncate -s 4M /tmp/other
                             exec python3 -IS /source/tests/rig/slow_device.py /tmp/other /tmp/other""")
    wait_until(lambda: other.stdout, "the other program's device")
    device = other.stdout.strip()
    assert "not attached by" in machine.holdfast("detach", "--force", device, status=USAGE).stderr
    assert machine.run("/build/tests/device/act_on_device", device).stdout.split() == 3 * ["not-found"]
    machine.run(f"dd if={device} of=/dev/null bs=1M skip=3 count=1 iflag=direct")
    assert machine.size(device) == 4 * MIB
    other.signal("TERM")
    other.wait()


def test_umount_tells_of_data_that_only_the_file_system_knows_to_be_lost(machine, tgt):
    make_ext4(tgt.disk, files={"file": "x" * 4096})
    url = machine.url(tgt)
    machine.holdfast("mount", url, "/mnt", "-o", "commit=600")
    machine.run("cat /mnt/file; sync")
    tgt.update_lun(1, readonly=1)
    # nocache starts the write, but does not wait for it, and so takes no error away.
    machine.run("""dd if=/dev/zero of=/mnt/file bs=4k count=1 conv=notrunc oflag=nocache
                   until dmesg | grep -q 'Buffer I/O error on device'; do sleep 0.1; done""", timeout=40)
    tgt.update_lun(1, readonly=0)
    machine.holdfast("rescan", url)
    assert "recent writes may be lost" in machine.holdfast("umount", "/mnt").stderr
    assert "sync page write" not in machine.run("dmesg").stdout, "the device's flush failed too"
