"""No copy of a secret outlives its use. ASan keeps freed memory as it was, so none can hide."""

import os
import re
import signal
import struct
from pathlib import Path

import pytest

from rig.node import program
from rig.pdu import Op
from rig.system import wait_until

SECRET, TARGET_SECRET = "kq7Vw2xRb9ZtLm4HcY8d", "Pj5nGf3sUe6aWo1iXr0T"
PAGE = os.sysconf("SC_PAGE_SIZE")
LARGEST_MAPPING = 1 << 30  # above it there is only ASan's shadow memory


def writable_pages(pid):
    """Yields (mapping's name, bytes) for the memory that the process has touched."""
    process = Path(f"/proc/{pid}")
    with (process / "mem").open("rb", 0) as memory, (process / "pagemap").open("rb", 0) as pagemap:
        for line in (process / "maps").read_text().splitlines():
            extent, permissions, *_, name = line.split()
            start, end = (int(number, 16) for number in extent.split("-"))
            if "w" not in permissions or end - start > LARGEST_MAPPING:
                continue
            entries = os.pread(pagemap.fileno(), (end - start) // PAGE * 8, start // PAGE * 8)
            touched = bytes(bool(entry >> 62) for [entry] in struct.iter_unpack("Q", entries))
            for run in re.finditer(b"\1+", touched):
                yield f"{extent} {name}", os.pread(memory.fileno(), len(run[0]) * PAGE,
                                                   start + run.start() * PAGE)


def copies(pid):
    """Looks for the tails, since an allocator may overwrite the head of what is freed."""
    tails = [secret[8:].encode(encoding) for secret in (SECRET, TARGET_SECRET)
             for encoding in ("ascii", "utf-16-le")]
    return [(name, data[max(data.find(tail) - 60, 0):][:120])
            for name, data in writable_pages(pid) for tail in tails if tail in data]


def left_behind(node, pid):
    wait_until(lambda: "\tT " in Path(f"/proc/{pid}/status").read_text(), "the process's exit")
    found = copies(pid)
    os.kill(pid, signal.SIGCONT)
    wait_until(lambda: pid not in node.pids(), "the process to end")
    return found


def start(node, *arguments):
    # A library that binds its symbols lazily saves the vector registers, and what they last copied.
    return node.spawn(program("tests/faults/lingering_holdfast"), *arguments,
                      env={"LD_BIND_NOW": 1})


def secret_files(node, encoding="ascii"):
    files = [node.secret_file(""), node.secret_file("")]
    for file, secret in zip(files, (SECRET, TARGET_SECRET)):
        file.write_text(secret + "\r\n", encoding)
    return ["--user", "host", "--secret-file", files[0],
            "--target-user", "array", "--target-secret-file", files[1]]


@pytest.fixture
def proxy(make_tgt, make_proxy):
    return make_proxy(make_tgt(chap=("host", SECRET), mutual=("array", TARGET_SECRET)))


def test_a_login_that_reconnected_leaves_no_secret(node, proxy):
    command = start(node, "login", proxy.url, *secret_files(node))
    assert not left_behind(node, command.pid)
    assert command.wait() == 0
    logins = len(proxy.pdus(Op.LOGIN))
    proxy.cut()
    wait_until(lambda: len(proxy.pdus(Op.LOGIN)) > logins
               and node.json("status", proxy.url)["paths"][0]["state"] == "up", "the relogin")
    [login] = node.pids()
    os.kill(login, signal.SIGSTOP)
    wait_until(lambda: "\tT " in Path(f"/proc/{login}/status").read_text(), "the process to stop")
    assert copies(login), "the search cannot see even a secret that is in use"
    os.kill(login, signal.SIGTERM)
    os.kill(login, signal.SIGCONT)
    assert not left_behind(node, login)


@pytest.mark.parametrize("source", ["URL", "UTF-16 files", "refused", "bad URL"])
def test_a_short_command_leaves_no_secret(node, proxy, source):
    with_secret = proxy.url.replace("//", f"//host%{SECRET}@")
    arguments, succeeds = {
        "URL": ([with_secret], True),
        "UTF-16 files": ([proxy.url, *secret_files(node, "utf-16")], True),
        "refused": ([proxy.url.replace("//", f"//host%{TARGET_SECRET}@")], False),
        "bad URL": ([with_secret + "/not-a-number"], False),
    }[source]
    command = start(node, "luns", *arguments)
    assert not left_behind(node, command.pid)
    assert (command.wait() == 0) == succeeds, command.stderr.read()


def test_saving_a_target_and_using_it_leave_no_secret(node, proxy):
    for arguments in (["save", "disks", proxy.url, *secret_files(node)], ["luns", "disks"]):
        command = start(node, *arguments)
        assert not left_behind(node, command.pid), arguments[0]
        assert command.wait() == 0, command.stderr.read()
