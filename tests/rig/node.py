"""One initiator host: the built programs, with a name and folders of their own."""

import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path

from . import BUILD
from .system import run, unavailable, wait_until
from .target import unique_name


def sanitizer_options(prefix):
    """Sends reports to files, as a background process has no standard error."""
    return {
        "ASAN_OPTIONS": f"log_path={prefix}:handle_abort=1",
        "UBSAN_OPTIONS": f"log_path={prefix}:print_stacktrace=1",
    }


def take_sanitizer_reports(folder):
    reports = ""
    for file in folder.glob("sanitizer.*"):
        reports += file.read_text(errors="replace")
        file.unlink()
    # Not a finding: the process was killed during its leak check, as a forced detach does a keeper.
    return re.sub(r"==\d+==Unable to get registers from thread \d+\.\n", "", reports)


def program(name):
    if not (BUILD / name).exists():
        unavailable(f"{BUILD / name} is not built; HOLDFAST_BUILD names the build folder")
    return BUILD / name


class Node:
    def __init__(self, folder, name=None):
        self.folder = folder
        self.name = name or unique_name("node")
        self.config_dir = folder / "config"
        self.state_dir = folder / "state"
        self.runtime_dir = folder / "run"
        self.env = {
            **os.environ,
            **sanitizer_options(folder / "sanitizer"),
            "HOLDFAST_INITIATOR_NAME": self.name,
            "HOLDFAST_CONFIG_DIR": str(self.config_dir),
            "HOLDFAST_STATE_DIR": str(self.state_dir),
            "HOLDFAST_RUNTIME_DIR": str(self.runtime_dir),
            "HOLDFAST_TEST_NODE": str(folder),  # inherited, so it marks this node's processes
        }
        self._children = []

    def execute(self, *command, env=None, **options):
        """Runs any command as this node. `env` adds variables, or removes those set to None."""
        __tracebackhide__ = True
        return run(*command, env=self._environment(env), **options)

    def run(self, *arguments, **options):
        """Runs holdfast, and asserts that it exits with `status`: 0 by default, None for any."""
        __tracebackhide__ = True
        return self.execute(program("holdfast"), *arguments, **options)

    def fence(self, *arguments, **options):
        __tracebackhide__ = True
        return self.execute(program("fence_holdfast"), *arguments, **options)

    def json(self, *arguments, **options):
        __tracebackhide__ = True
        return json.loads(self.run(*arguments, "--json", **options).stdout)

    def spawn(self, *command, env=None, **options):
        """Starts any command as this node, and returns its Popen. It ends with the test."""
        defaults = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE,
                    "stderr": subprocess.PIPE, "text": True}
        words = [str(word) for word in command]
        child = subprocess.Popen(words, env=self._environment(env), **{**defaults, **options})
        self._children.append(child)
        return child

    def start(self, *arguments, **options):
        return self.spawn(program("holdfast"), *arguments, **options)

    def login(self, url, *arguments):
        """Logs in, and returns {LUN number: NBD URI}."""
        __tracebackhide__ = True
        words = self.run("login", url, *arguments).stdout.split()
        uris = [word for word in words if word.startswith("nbd+unix://")]
        return {int(uri.partition("?")[0].rpartition("/")[2]): uri for uri in uris}

    def secret_file(self, secret):
        path = self.folder / f"secret-{len(list(self.folder.glob('secret-*')))}"
        path.touch(0o600)
        path.write_text(secret)
        return path

    def pids(self, name=None):
        """The live processes that descend from this node's commands, or those called `name`."""
        mark = f"HOLDFAST_TEST_NODE={self.folder}".encode()
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if name is not None and (process / "comm").read_text().strip() != name:
                    continue
                if mark in (process / "environ").read_bytes().split(b"\0"):
                    found.append(int(process.name))
        return found

    def signal(self, number, name=None):
        for pid in self.pids(name):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self, name="holdfast"):
        """kill -9, returning once the processes are gone."""
        pids = self.pids(name)
        self.signal(signal.SIGKILL, name)
        wait_until(lambda: all(map(_has_exited, pids)), "killed processes to end")

    def log(self):
        """What the background processes have logged."""
        files = sorted(self.folder.glob("[rs]*/**/*log"))
        return "".join(file.read_text(errors="replace") for file in files if file.is_file())

    def close(self):
        """Asks first, since LeakSanitizer reports only on a clean exit."""
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: not self.pids(), timeout=3)
        self.kill(None)
        for child in self._children:
            with child:
                child.kill()
        print(self.log()[-8000:], end="")
        reports = take_sanitizer_reports(self.folder)
        assert not reports, f"a sanitizer reported:\n{reports}"

    def _environment(self, changes):
        merged = {**self.env, **(changes or {})}
        return {name: str(value) for name, value in merged.items() if value is not None}


def _has_exited(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True
