"""Waiting, ports and processes."""

import contextlib
import ctypes
import os
import shlex
import shutil
import socket
import subprocess
import time

CLONE_NEWNS = 0x20000
MS_REC, MS_PRIVATE = 0x4000, 0x40000


def unavailable(reason):
    """Skips the test, except in CI, where a test that cannot run is a failure."""
    import pytest  # only here, so that the demo and the benchmark can do without it

    if os.environ.get("CI"):
        pytest.fail(f"cannot run: {reason}", pytrace=False)
    pytest.skip(reason)


def require(*tools, root=False):
    for tool in tools:
        if not shutil.which(tool):
            unavailable(f"{tool} is not installed")
    if root and os.geteuid() != 0:
        unavailable("needs root")


def use_private_mounts():
    """Where permitted, hides this process's mounts from the others. A test that makes a namespace
    would otherwise copy another worker's mount, and keep its device busy."""
    libc = ctypes.CDLL(None)
    if libc.unshare(CLONE_NEWNS) == 0:
        libc.mount(None, b"/", None, MS_REC | MS_PRIVATE, None)


def wait_until(condition, what=None, timeout=60):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what or condition}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return value


def checked(result, status):
    """Asserts a finished command's exit status, unless `status` is None."""
    __tracebackhide__ = True
    if status is not None and result.returncode != status:
        command = result.args if isinstance(result.args, str) else shlex.join(result.args)
        raise AssertionError(
            f"{command}\nexited with {result.returncode}, not {status}\n"
            f"stdout: {result.stdout[-4000:]}\nstderr: {result.stderr[-4000:]}"
        )
    return result


def run(*command, status=0, timeout=120, text=True, **options):
    """Runs a command to its end, and returns its CompletedProcess."""
    __tracebackhide__ = True
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    if text:
        options.setdefault("errors", "replace")
    words = [str(word) for word in command]
    return checked(subprocess.run(words, capture_output=True, timeout=timeout, **options), status)


def start(*command, log, **options):
    """Starts a server that writes to the file `log`, and cannot outlive the calling thread."""
    words = ["setpriv", "--pdeathsig", "KILL", *map(str, command)]
    with open(log, "ab") as output:
        return subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
        )


def kill(process):
    if process is not None:
        process.kill()
        process.wait()


class Port:
    """A loopback port that stays ours. It refuses connections until a server, which has to set
    SO_REUSEADDR, listens on it; so a restarted server never finds it taken."""

    def __init__(self, host="127.0.0.1"):
        self.host = host
        self.family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._holder = socket.socket(self.family)
        self._holder.bind((host, 0))
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.number = self._holder.getsockname()[1]

    def __str__(self):
        return f"[{self.host}]:{self.number}" if ":" in self.host else f"{self.host}:{self.number}"

    def accepts(self):
        with contextlib.suppress(OSError), socket.create_connection((self.host, self.number), 5):
            return True
        return False

    def close(self):
        self._holder.close()


def split_portal(portal):
    host, _, port = portal.rpartition(":")
    return host.strip("[]"), int(port)
