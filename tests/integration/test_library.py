"""The shipped library against real targets, called from Python; and as a part of another project."""

import ctypes
import os
import signal
import subprocess
import sys

import pytest

from rig import KIB, MIB, SOURCE, faults
from rig.kinds import on_targets
from rig.pdu import Op
from rig.release import BUILD_TIME_LIMIT, Release
from rig.system import run, wait_until

NAME = b"iqn.2026-01.test:library"
OK, UNREACHABLE, TIMEOUT, UNSUPPORTED, MISCOMPARE = 0, 3, 9, 11, 17
COMPARE_AND_WRITE, ABORT_TASK = 0x89, 1
size = ctypes.c_uint64


class Error(ctypes.Structure):
    _fields_ = [("status", ctypes.c_int), ("message", ctypes.c_char * 508)]


class Piece(ctypes.Structure):
    _fields_ = [("base", ctypes.c_void_p), ("length", ctypes.c_size_t)]


class Lun:
    def __init__(self, library, url):
        self.library, self.handle, self.error = library, ctypes.c_void_p(), Error()
        status = library.hf_open(url.encode(), NAME, ctypes.byref(self.handle), ctypes.byref(self.error))
        assert status == OK, self.error.message
        self.context = ctypes.c_void_p(library.hf_lun_context(self.handle))
        library.hf_context_set_call_timeout(self.context, 120_000)

    def call(self, name, *arguments):
        return getattr(self.library, f"hf_{name}")(self.handle, *arguments, ctypes.byref(self.error))


@pytest.fixture(scope="module")
def library_path():
    return Release().lib / "libholdfast.so"


@pytest.fixture
def open_lun(library_path, scope):
    library = ctypes.CDLL(str(library_path))
    library.hf_lun_context.restype = ctypes.c_void_p

    def make(url):
        lun = Lun(library, url)
        scope.nodes.callback(lun.call, "close")
        return lun

    return make


def pieces_of(buffers):
    return (Piece * len(buffers))(*((ctypes.addressof(each), len(each)) for each in buffers))


@pytest.mark.parametrize("unit", [512, 1], ids=["whole-blocks", "any-bytes"])
def test_scattered_io_is_exact_while_data_is_damaged(open_lun, lio, make_proxy, rng, unit):
    proxy = make_proxy(lio)
    lun = open_lun(proxy.lun_url())
    damage = proxy.on(Op.DATA_IN, faults.damage_data, every=3)
    data = rng.randbytes(MIB)

    def split():
        cuts = sorted(rng.randrange(0, MIB, unit) for _ in range(400))
        return list(zip([0, *cuts], [*cuts, MIB]))

    out = [ctypes.create_string_buffer(data[start:end], end - start) for start, end in split()]
    assert lun.call("writev", pieces_of(out), size(len(out)), size(4 * KIB), 0) == OK
    assert lio.disk.read(4 * KIB, MIB) == data
    back = [ctypes.create_string_buffer(end - start) for start, end in split()]
    assert lun.call("readv", pieces_of(back), size(len(back)), size(4 * KIB)) == OK
    assert b"".join(each.raw for each in back) == data
    assert damage.hits and proxy.pdus(Op.SNACK) and len(proxy.connections) == 1


def test_tgt_advertises_compare_and_write_and_refuses_it(open_lun, tgt):
    lun = open_lun(tgt.lun_url())
    assert lun.call("compare_and_write", bytes(512), b"m" * 512, size(512), size(0), 0) == UNSUPPORTED
    assert b"05/20/00" in lun.error.message and tgt.disk.read(0, 512) == bytes(512)


@on_targets("lio", "scst", "spdk")
def test_a_lock_is_taken_once_whatever_is_lost(open_lun, make_target, make_proxy):
    target = make_target()
    proxy = make_proxy(target)
    lun = open_lun(proxy.lun_url())
    free, mine, again = bytes(512), b"m" * 512, b"a" * 512

    def swap(expected, data):
        return lun.call("compare_and_write", expected, data, size(512), size(0), 0)

    proxy.on(Op.RESPONSE, faults.cut)
    assert swap(free, mine) == OK and target.disk.read(0, 512) == mine
    assert swap(free, again) == MISCOMPARE
    proxy.on(lambda pdu: pdu.op == Op.COMMAND and pdu.writes, faults.cut)
    assert swap(mine, again) == UNREACHABLE and b"not known whether" in lun.error.message
    assert sum(pdu.cdb[0] == COMPARE_AND_WRITE for pdu in proxy.pdus(Op.COMMAND)) == 3
    assert swap(mine, free) == OK and target.disk.read(0, 512) == free


def test_a_stopped_write_is_aborted_and_its_late_copy_undone(open_lun, make_lio, make_proxy):
    lio = make_lio()
    proxy = make_proxy(lio)
    lun = open_lun(proxy.lun_url())
    proxy.on(lambda pdu: pdu.op == Op.COMMAND and pdu.writes, faults.stall)
    lun.library.hf_context_set_call_timeout(lun.context, 200)
    assert lun.call("write", b"o" * 512, size(512), size(0), 0) == TIMEOUT
    lun.library.hf_context_set_call_timeout(lun.context, 0)
    assert lun.call("write", b"n" * 512, size(512), size(0), 0) == OK
    proxy.release()
    assert lun.call("flush") == OK and lio.disk.read(0, 512) == b"n" * 512
    assert proxy.pdus(Op.TMF, function=ABORT_TASK)


BLOCKED = """
import ctypes, signal, sys
library = ctypes.CDLL(sys.argv[1])
library.hf_lun_context.restype = ctypes.c_void_p
lun, number = ctypes.c_void_p(), ctypes.c_uint64
assert library.hf_open(sys.argv[2].encode(), b"iqn.2026-01.test:python", ctypes.byref(lun), None) == 0
signal.set_wakeup_fd(library.hf_context_interrupt_fd(ctypes.c_void_p(library.hf_lun_context(lun))))
try:
    library.hf_read(lun, ctypes.create_string_buffer(512), number(512), number(77 * 512), None)
    signal.pause()
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_ends_a_blocked_read_in_python(library_path, tgt, make_proxy):
    proxy = make_proxy(tgt)
    rule = proxy.on(lambda pdu: pdu.op == Op.COMMAND and pdu.cdb[:6] == bytes([0x28, 0, 0, 0, 0, 77]),
                    lambda pdu: proxy.black_hole())
    command = [sys.executable, "-c", BLOCKED, library_path, proxy.lun_url()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as python:
        try:
            wait_until(lambda: rule.hits, "the read to be blocked")
            python.send_signal(signal.SIGINT)
            assert python.communicate(timeout=60)[0] == "interrupted\n"
        finally:
            python.kill()


PARENT = """
cmake_minimum_required(VERSION 3.18)
project(parent C)
include(FetchContent)
FetchContent_Declare(holdfast GIT_REPOSITORY file://{source} GIT_TAG {commit})
FetchContent_MakeAvailable(holdfast)
add_executable(read_disk {source}/docs/examples/read_disk.c)
target_link_libraries(read_disk holdfast::holdfast)
add_executable(static_read_disk {source}/docs/examples/read_disk.c)
target_link_libraries(static_read_disk holdfast::holdfast_static)
install(TARGETS static_read_disk)
"""


@pytest.mark.timeout(BUILD_TIME_LIMIT)
def test_another_project_fetches_the_library_and_keeps_its_own_settings(scratch, tgt):
    commit = run("git", "-C", SOURCE, "rev-parse", "HEAD").stdout.strip()
    (scratch / "CMakeLists.txt").write_text(PARENT.format(source=SOURCE, commit=commit))
    packages, build, prefix = scratch / "pkgconfig", scratch / "build", scratch / "prefix"
    packages.mkdir()
    for name in ("libcrypto", "libisal"):
        folder = run("pkg-config", "--variable=pcfiledir", name).stdout.strip()
        (packages / f"{name}.pc").symlink_to(f"{folder}/{name}.pc")
    run("cmake", "-S", scratch, "-B", build, "-G", "Ninja",
        env={**os.environ, "PKG_CONFIG_LIBDIR": str(packages)})
    run("cmake", "--build", build, timeout=BUILD_TIME_LIMIT)
    run("cmake", "--install", build, "--prefix", prefix)

    assert "CMAKE_BUILD_TYPE:STRING=\n" in (build / "CMakeCache.txt").read_text()
    assert not list(build.rglob("CPackConfig.cmake"))
    assert [path.name for path in prefix.rglob("*") if path.is_file()] == ["static_read_disk"]
    tgt.disk.write(b"fetched")
    for program in (build / "read_disk", prefix / "bin/static_read_disk"):
        copy = subprocess.run([program, NAME, tgt.lun_url()], capture_output=True, check=True)
        assert copy.stdout.startswith(b"fetched")
