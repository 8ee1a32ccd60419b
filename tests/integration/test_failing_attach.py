"""Each allocation and system call of attach, mount and their undoing fails in turn; see faults/."""

import collections

import pytest

from rig.filesystems import check_clean, make_ext4, stored_files
from rig.fuse_mounts import folder_fixture, traces
from rig.ledger import Ledger, complaint_of
from rig.machine import machine_fixture
from rig.node import program, take_sanitizer_reports
from rig.system import wait_until

__all__ = ["folder_fixture", "machine_fixture"]

FAILING = "tests/faults/failing_holdfast"


class ThroughFuse:
    def __init__(self, node, tgt, folder, scratch):
        self.node, self.url, self.folder = node, tgt.url, folder
        self.ledger = Ledger(scratch / "ledger", depth=1)

    def run(self, *command):
        return self.node.execute(*command, status=None, env={"HOLDFAST_LEDGER": self.ledger.path})

    def holdfast(self, *arguments, program_name=FAILING):
        return self.run(program(program_name), *arguments)

    def leftovers(self):
        return traces(self.node)

    def check_sanitizers(self):
        assert not (reports := take_sanitizer_reports(self.node.folder)), reports


class ThroughKernel:
    """Processes cannot share a mapping of a file of the host's, so the guest has a copy."""

    def __init__(self, machine, tgt):
        self.machine, self.folder = machine, "/mnt"
        self.url = machine.url(tgt).rpartition("/")[0]
        self.ledger = Ledger(machine.guest.share / "ledger", depth=1)
        self.check_sanitizers = machine.guest.check_sanitizers

    def run(self, *command):
        return self.machine.run(*command, status=None, env={"HOLDFAST_LEDGER": "/tmp/ledger"})

    def holdfast(self, *arguments, program_name=FAILING):
        return self.run(f"/build/{program_name}", *arguments)

    def copy_ledger(self, source, copy):
        self.machine.run(f"dd if={source}/ledger of={copy}/ledger bs=1M conv=notrunc")

    def leftovers(self):
        return self.machine.leftovers()


def succeeds(host, complaints, *arguments):
    done = host.holdfast(*arguments)
    if done.returncode != 0:
        complaints.append(complaint_of(done))
    return done.returncode == 0


def undo(host, complaints, *arguments):
    """What a failing call has left, the same command and a logout clear away."""
    if not succeeds(host, complaints, *arguments):
        assert host.holdfast(*arguments, program_name="holdfast").returncode == 0, complaints
    if host.leftovers():
        assert host.holdfast("logout", host.url, program_name="holdfast").returncode == 0


def attach_and_detach(host, complaints, _):
    if succeeds(host, complaints, "attach", host.url):
        undo(host, complaints, "detach", "--force", host.url)


def mount_and_unmount(host, complaints, disk):
    if succeeds(host, complaints, "mount", f"{host.url}/1", host.folder):
        written = host.run("sh", "-c", 'date +%N | tee "$0/file"', host.folder)
        assert written.returncode == 0, written
        undo(host, complaints, "umount", host.folder)
        assert stored_files(disk) == {"file": written.stdout.encode()}


def fail_each_place(host, disk, copy_ledger=lambda source, copy: None):
    """test_failing_calls.py has the places that any login reaches."""
    def with_ledger(work):
        copy_ledger("/share", "/tmp")
        work()
        wait_until(lambda: not host.leftovers(), "all to be gone")
        copy_ledger("/tmp", "/share")
        host.check_sanitizers()

    make_ext4(disk)
    host.ledger.learn()
    with_ledger(lambda: [succeeds(host, [], command, host.url) for command in ("login", "logout")])
    failed = collections.Counter()
    for life in (mount_and_unmount, attach_and_detach):
        while True:
            complaints = []
            host.ledger.arm()
            try:
                with_ledger(lambda: life(host, complaints, disk))
            finally:
                print(life.__name__, host.ledger.failed_call(), *complaints, sep="\t")
            if not host.ledger.failed_call():
                break
            failed[host.ledger.failed_call()] += 1
        assert not complaints, "it failed without a fault"
    check_clean(disk)
    print(failed.total(), "places:", dict(failed))
    assert {"open", "fork", "pipe2", "calloc", "strdup", "reallocarray", "fsync"} <= set(failed)


@pytest.mark.timeout(900)
def test_attach_and_mount_through_fuse_survive_any_failing_call(node, tgt, folder, scratch):
    fail_each_place(ThroughFuse(node, tgt, folder, scratch), tgt.disk)


@pytest.mark.soak
def test_attach_and_mount_through_the_kernel_survive_any_failing_call(machine, tgt):
    host = ThroughKernel(machine, tgt)
    fail_each_place(host, tgt.disk, host.copy_ledger)
