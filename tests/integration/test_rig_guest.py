"""The guest and its LIO targets, seen through libiscsi."""

import pytest

from rig import MIB
from rig.kernel_flaws import LIO_DOUBLE_FREE, LIO_LEVEL_2_CRASH, first_complaint
from rig.lio import Alua
from rig.system import require, run, wait_until
from rig.target import Disk

INITIATOR = "iqn.2026-01.test.holdfast:peer"


@pytest.fixture(autouse=True)
def peers():
    require("iscsi-ls", "qemu-io")


def capacity(url, status=0):
    return run("iscsi-readcapacity16", "-i", INITIATOR, "-s", url, status=status)


def test_jobs_take_input_and_signals(guest):
    result = guest.run("tr a-z A-Z; exit 3", input="quiet", status=3)
    assert result.stdout == "QUIET"
    job = guest.spawn("echo up; sleep 600")
    wait_until(lambda: job.stdout)
    job.signal("INT")
    job.wait(status=130)


def test_the_guest_reaches_a_target_of_the_host(guest, tgt):
    url = f"iscsi://{guest.reach(tgt.portal)}/{tgt.name}/1"
    assert int(guest.run("iscsi-readcapacity16", "-s", url).stdout) == tgt.disk.size


def test_lio_serves_its_file_across_a_restart(make_lio):
    lio = make_lio(luns={1: Disk(8 * MIB, block_size=4096, thin=True)})
    lio.disk.write(b"\7" * MIB, MIB)
    lio.restart()
    run("qemu-io", "-f", "raw", "-d", "unmap", "-c", "read -P 7 1M 1M", "-c", "discard 1M 1M",
        "-c", "write -P 9 4k 4k", lio.lun_url())
    assert lio.disk.read(4095, 4098) == b"\0" + b"\x09" * 4096 + b"\0"
    assert lio.disk.allocated() == 4096
    lio.disk.resize(9 * MIB)
    assert int(capacity(lio.lun_url()).stdout) == 9 * MIB


def test_lio_announces_portals_that_the_host_can_reach(make_lio):
    lio = make_lio(groups=2, alua=True)
    listing = run("iscsi-ls", f"iscsi://{lio.portal}").stdout
    assert all(f"{portal},{tag}" in listing for tag, (portal,) in lio.groups.items())
    lio.set_alua({2: Alua.UNAVAILABLE})
    capacity(lio.lun_url())
    assert capacity(f"iscsi://{lio.portals[1]}/{lio.name}/1", None).returncode != 0


@pytest.mark.parametrize("acls", [None, [INITIATOR]])
def test_lio_insists_on_chap(make_lio, acls):
    url = make_lio(chap=("alice", "twelve-letters"), acls=acls).lun_url()
    capacity(url.replace("//", "//alice%twelve-letters@"))
    assert capacity(url, None).returncode != 0


def test_a_flaw_explains_only_its_own_complaint():
    quiet = "[ 1.0] watchdog: BUG: soft lockup - CPU#0 stuck for 23s!\n"
    freed_twice = ("[ 2.0] refcount_t: underflow; use-after-free.\n"
                   "[ 2.1]  target_put_sess_cmd+0x6a/0x80 [target_core_mod]\n")
    assert first_complaint(quiet) == ""
    report = first_complaint(quiet + freed_twice)
    assert LIO_DOUBLE_FREE.explains(report) and not LIO_LEVEL_2_CRASH.explains(report)


def test_a_complaint_of_the_kernel_fails_the_test(guest):
    guest.expect(LIO_DOUBLE_FREE)
    guest.run("printf '<4>WARNING: CPU: 0 made up\\n---[ end trace ]---\\n' >/dev/kmsg")
    wait_until(guest.complaint)
    with pytest.raises(AssertionError, match="complained:\\s+.*made up"):
        guest.check()
