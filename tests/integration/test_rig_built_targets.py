"""What the fixtures of SCST, SPDK and gotgt promise, and slow storage, seen through libiscsi."""

import subprocess

import pytest

from rig import MIB
from rig.built import built_files
from rig.kinds import BUILT, on_targets
from rig.lio import Alua
from rig.system import run, wait_until
from rig.target import Disk

CHAP = ("alice", "twelve-letters")


def qemu_io(url, *commands):
    return ["qemu-io", "-f", "raw", *(word for command in commands for word in ("-c", command)), url]


def capacity(url, status=0):
    return run("iscsi-readcapacity16", "-s", url, status=status)


def test_missing_files_are_named(monkeypatch, scratch):
    monkeypatch.setenv("CI", "1")
    monkeypatch.setenv("HOLDFAST_SPDK", str(scratch))
    (scratch / "there").touch()
    with pytest.raises(pytest.fail.Exception, match="HOLDFAST_SPDK .* not built: absent$"):
        built_files("spdk", "there", "absent")


@on_targets(*BUILT)
def test_each_portal_serves_the_file_across_a_restart(make_target):
    target = make_target(luns={1: Disk(8 * MIB, block_size=4096)}, portals=2)
    target.disk.write(b"\7" * MIB, MIB)
    target.restart()
    for index, portal in enumerate(target.portals):
        run(*qemu_io(f"iscsi://{portal}/{target.name}/1", "read -P 7 1M 1M",
                     f"write -P 9 {index * 4096} 4k"))
    assert target.disk.read(0, 8193) == b"\x09" * 8192 + b"\0"


@on_targets("scst", "spdk")
def test_chap_is_required(make_target):
    url = make_target(chap=CHAP).lun_url()
    capacity(url.replace("//", f"//{'%'.join(CHAP)}@"))
    assert capacity(url, None).returncode != 0


@on_targets("scst", "spdk")
def test_luns_come_and_go(make_target):
    target = make_target()
    target.add_lun(2, Disk(3 * MIB))
    assert int(capacity(target.lun_url(2)).stdout) == 3 * MIB
    target.remove_lun(2)
    assert capacity(target.lun_url(2), None).returncode != 0


def test_scst_plays_a_pair_of_controllers(make_scst, make_proxy):
    scst = make_scst(controllers=2, alua=True)
    first, second = (scst.controller_proxy(make_proxy, number) for number in (1, 2))
    run(*qemu_io(second.lun_url(), "write -P 5 0 4k"))
    scst.set_alua({2: Alua.UNAVAILABLE})
    run(*qemu_io(first.lun_url(), "read -P 5 0 4k"))
    assert capacity(second.lun_url(), None).returncode != 0


@on_targets("lio", "scst")
def test_a_write_held_in_slow_storage_lands_after_a_newer_one(make_target):
    target = make_target(luns={1: Disk(slow=True)})
    target.disk.hold_next_write()
    with subprocess.Popen(qemu_io(target.lun_url(), "write -P 1 0 4k")) as old:
        try:
            wait_until(target.disk.is_holding)
            run(*qemu_io(target.lun_url(), "write -P 2 0 4k"))
            assert target.disk.read(0, 1) == b"\2" and old.poll() is None
        finally:
            target.disk.release()
    assert target.disk.read(0, 1) == b"\1" and old.returncode == 0
