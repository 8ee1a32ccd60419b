"""Debian's kernel under QEMU, for LIO and the NBD driver.

Inside, /usr is the host's under a writable layer, /build and /source are read-only, and /share is
the host folder `Guest.share`. The rest is in memory.
"""

import collections
import contextlib
import fcntl
import itertools
import os
import shlex
import subprocess

from . import BUILD, SOURCE
from .guest_image import DEFAULT_KERNEL, kernel_folder, make_initramfs, write_mended_lio
from .kernel_flaws import REPORT_END, first_complaint
from .node import sanitizer_options, take_sanitizer_reports
from .system import Port, checked, kill, require, split_portal, start, wait_until
from .unpacked import CACHE

NETWORK = "127.0.2.0/24"
ADDRESSES = ["127.0.2.15", "127.0.2.16"]  # as in guest_init.sh
ADDRESS = ADDRESSES[0]
HOST_ADDRESS = "127.0.2.100"
FORWARDED_PORTS = 24
REACH_PORTS = range(4000, 4016)
KERNEL_OPTIONS = " ".join([
    "console=ttyS0 loglevel=5 panic=-1 no_timer_check tsc=reliable random.trust_cpu=on net.ifnames=0",
    # QEMU translates code anew for each address that it runs at.
    "norandmaps",
    # Work that is slow under emulation, and finds no fault.
    "mitigations=off init_on_alloc=0 randomize_kstack_offset=off transparent_hugepage=never",
    "cryptomgr.notests acpi=noirq",
])


class Turn:
    """Bounds how many test processes on this machine have guests, to HOLDFAST_GUESTS (0: any).
    A process's guests share one turn, so that two processes never wait for each other."""

    _lock, _users = None, 0

    @classmethod
    def take(cls):
        limit = int(os.environ.get("HOLDFAST_GUESTS", "4"))
        if cls._users == 0 and limit:
            cls._lock = wait_until(lambda: cls._try(limit), "a turn to run a guest", timeout=1800)
        cls._users += 1

    @classmethod
    def give_back(cls):
        cls._users -= 1
        if cls._users == 0 and cls._lock:
            cls._lock.close()

    @staticmethod
    def _try(limit):
        for number in range(limit):
            lock = open(CACHE / f"guest{number}.lock", "w")
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return lock
            except BlockingIOError:
                lock.close()
        return None


class Job:
    """A command in the guest, in a session of its own. Its output can be read while it runs."""

    def __init__(self, guest, folder, command):
        self._guest, self._folder, self._command = guest, folder, command

    def _read(self, name):
        return (self._folder / name).read_text(errors="replace")

    @property
    def stdout(self):
        return self._read("stdout")

    @property
    def stderr(self):
        return self._read("stderr")

    @property
    def pid(self):
        return int(wait_until(lambda: self._read("pid"), "the job to start"))

    def poll(self):
        """The exit status, or None while it runs."""
        status = self._read("status")
        return int(status) if status else None

    def signal(self, name="KILL"):
        self._guest.run(f"kill -s {name} -- -{self.pid}", status=None)

    def wait(self, status=0, timeout=120):
        __tracebackhide__ = True
        wait_until(lambda: self.poll() is not None or not self._guest.is_running(),
                   f"{self._command!r} in the guest", timeout)
        assert self.poll() is not None, f"the guest stopped:\n{self._guest.console()[-4000:]}"
        result = subprocess.CompletedProcess(self._command, self.poll(), self.stdout, self.stderr)
        return checked(result, status)


class Guest:
    """`memory` is in MiB. The shell script `setup` runs first; then the command `init`, if any,
    becomes process 1. `kernel` is one of KERNELS. `mended_lio` is for tests of level 2 alone."""

    def __init__(self, folder, memory=1536, modules=(), setup="", init="", cpus=1, cmdline="",
                 kernel=DEFAULT_KERNEL, mended_lio=False):
        require("qemu-system-x86_64", "busybox", "cpio", "depmod")
        self.folder, self.share = folder, folder / "share"
        self.env = sanitizer_options("/share/sanitizer")
        self.kernel, self.mended_lio = kernel, mended_lio
        self.process = None
        self.spoiled = False  # a shared guest is then replaced before the next test
        self.ports = collections.deque(Port(ADDRESS) for _ in range(FORWARDED_PORTS))
        self._machine = ["-m", memory, "-smp", cpus, "-append", f"{KERNEL_OPTIONS} {cmdline}"]
        self._expected_flaws = []
        self._has_reported = False
        self._jobs = itertools.count()
        self._reach_ports = itertools.cycle(REACH_PORTS)
        self._modules = set(modules)
        self._resources = contextlib.ExitStack()
        for port in self.ports:
            self._resources.callback(port.close)

        folder.chmod(0o700)
        (self.share / "jobs").mkdir(parents=True)
        loading = f"modprobe -a {' '.join(modules)}\n" if modules else ""
        (self.share / "setup").write_text(loading + setup)
        (self.share / "init").write_text(init + "\n")

    def start(self):
        kernel = kernel_folder(self.kernel)
        Turn.take()
        self._resources.callback(Turn.give_back)
        os.mkfifo(self.folder / "jobs.in")
        os.mkfifo(self.folder / "jobs.out")
        self._announcements = self._resources.enter_context(
            open(self.folder / "jobs.in", "r+b", buffering=0))
        self.process = start(
            "qemu-system-x86_64", "-accel", "tcg", "-cpu", "Westmere,+rdrand", *self._machine,
            "-nodefaults", "-display", "none", "-no-reboot", "-serial", "stdio",
            "-kernel", kernel / "vmlinux", "-initrd", make_initramfs(self.folder, kernel),
            "-chardev", f"pipe,id=jobs,path={self.folder}/jobs", "-device", "virtio-serial",
            "-device", "virtserialport,chardev=jobs", *self._network(), *self._shares(kernel),
            log=self.folder / "console")
        self._resources.callback(kill, self.process)
        self.run("true", timeout=300)
        if self.mended_lio:
            write_mended_lio(self.share / "iscsi_target_mod.ko", kernel)
            self.run("modprobe -a $(modinfo -F depends iscsi_target_mod | tr , ' ')\n"
                     "insmod /share/iscsi_target_mod.ko")
        return self

    def close(self):
        self._resources.close()
        self.check()

    def check(self):
        self.check_kernel()
        self.check_sanitizers()

    def expect(self, flaw):
        """Lets this test provoke one of rig.kernel_flaws. No other test gets the guest after it."""
        self._expected_flaws.append(flaw)
        self.spoiled = True

    def has_shown(self, flaw):
        return flaw.explains(self.complaint())

    def complaint(self):
        """The kernel's first oops or warning, or ""."""
        return first_complaint(self.console()) if self.process else ""

    def check_kernel(self):
        if self._has_reported or not self.complaint():
            return
        self._has_reported = True
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: REPORT_END in self.console() or not self.is_running(), timeout=10)
        assert any(map(self.has_shown, self._expected_flaws)), (
            f"the guest's kernel, Linux {self.kernel}, complained:\n{self.complaint()}")

    def check_sanitizers(self):
        reports = take_sanitizer_reports(self.share)
        assert not reports, f"a sanitizer reported in the guest:\n{reports}"

    def is_running(self):
        return self.process.poll() is None

    def is_fit(self):
        return self.is_running() and not self.spoiled and not self.complaint()

    def console(self):
        return (self.folder / "console").read_text(errors="replace")

    def spawn(self, *command, input="", env=None):
        """Starts one shell script, or the words of one command, and returns its Job."""
        script = str(command[0]) if len(command) == 1 else shlex.join(map(str, command))
        number = next(self._jobs)
        folder = self.share / "jobs" / str(number)
        folder.mkdir()
        for name in ("stdout", "stderr", "status", "pid"):
            (folder / name).touch()
        (folder / "stdin").write_bytes(input.encode() if isinstance(input, str) else input)
        exports = "".join(f"export {name}={shlex.quote(str(value))}\n"
                          for name, value in {**self.env, **(env or {})}.items())
        (folder / "script").write_text(
            f"echo 0 >/proc/self/oom_score_adj; echo $$ >/share/jobs/{number}/pid\n"
            f"{exports}set -e\n{script}\n")
        self._announcements.write(f"{number}\n".encode())
        return Job(self, folder, script)

    def run(self, *command, status=0, timeout=120, **options):
        """As spawn(), but waits, checks the status and returns a CompletedProcess."""
        __tracebackhide__ = True
        return self.spawn(*command, **options).wait(status, timeout)

    def script(self, lines, timeout=120):
        """Runs many commands in BusyBox's shell, which has most built in: each exec is slow here."""
        __tracebackhide__ = True
        self.run("exec /busybox sh -ex /dev/stdin", input="\n".join(lines) + "\n", timeout=timeout)

    @contextlib.contextmanager
    def spoiled_by_failure(self, what):
        """For tidying up after a test: if that fails, the next test gets a new guest."""
        try:
            yield
        except (AssertionError, TimeoutError) as error:
            print(f"{what}: {error}")
            self.spoiled = True

    def read(self, path):
        return self.run("cat", path).stdout

    def write(self, path, content):
        self.run(f"mkdir -p {shlex.quote(os.path.dirname(path))}; cat >{shlex.quote(str(path))}",
                 input=content)

    def load(self, *modules):
        if missing := [module for module in modules if module not in self._modules]:
            self.run("modprobe", "-a", *missing)
            self._modules.update(missing)

    def take_port(self):
        """A Port that leads into the guest, and is spelled the same on both sides; its number
        does so on each of ADDRESSES. Append it to `ports` when done with it."""
        return self.ports.popleft()

    def reach(self, portal):
        """The portal at which the guest finds this one of the host's."""
        port = next(self._reach_ports)
        host, number = split_portal(portal)
        (self.folder / f"reach{port}").write_text(f"exec busybox nc {host} {number} 2>/dev/null\n")
        return f"{HOST_ADDRESS}:{port}"

    def _network(self):
        options = ["user", "id=net", "restrict=on", "ipv6=off", f"net={NETWORK}"]
        options += [f"hostfwd=tcp:{address}:{port.number}-{address}:{port.number}"
                    for port in self.ports for address in ADDRESSES]
        options += [f"guestfwd=tcp:{HOST_ADDRESS}:{port}-cmd:/bin/sh {self.folder}/reach{port}"
                    for port in REACH_PORTS]
        return ["-netdev", ",".join(options), "-device", "virtio-net-pci,netdev=net,romfile="]

    def _shares(self, kernel):
        folders = {"usr": "/usr", "modules": kernel / "lib/modules", "source": SOURCE,
                   "build": BUILD if BUILD.exists() else self.share, "share": self.share}
        for tag, path in folders.items():
            yield "-virtfs"
            yield (f"local,path={path},mount_tag={tag},security_model=none,multidevs=remap"
                   + ("" if tag == "share" else ",readonly=on"))
