"""What is shipped: the library, the installed tree and the Debian package."""

import json
import os
import re
import shutil

import pytest

from rig import MIB, SOURCE
from rig.lio import Lio
from rig.release import Release
from rig.system import require, run
from rig.target import Disk, unique_name

HEADERS = sorted((SOURCE / "include/holdfast").glob("*.h"))
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
SHIPPED = """
    bin/holdfast sbin/fence_holdfast sbin/mount.holdfast sbin/umount.holdfast
    libholdfast.so libholdfast.so.0 libholdfast.a pkgconfig/holdfast.pc holdfast-config.cmake
    include/holdfast/holdfast.h man8/holdfast.8 man8/fence_holdfast.8 man5/holdfast.conf.5
    man3/libholdfast.3 lib/udev/rules.d/60-holdfast.rules lib/systemd/system/holdfast@.service
    lib/systemd/system/holdfast-attach@.service lib/systemd/system/holdfast-shutdown.service
    bash-completion/completions/holdfast _holdfast examples/read_disk.c cluster/fence_holdfast_check
""".split()


@pytest.fixture(scope="module")
def release():
    return Release()


@pytest.fixture(scope="module")
def examples(release, tmp_path_factory):
    """Built through the CMake package: one on the shared library, and one on the static."""
    build = tmp_path_factory.mktemp("examples")
    run("cmake", "-S", release.prefix / "share/doc/holdfast/examples", "-B", build, "-G", "Ninja",
        f"-DCMAKE_PREFIX_PATH={release.prefix}", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}")
    run("cmake", "--build", build)
    return build


def pkg_config(release, *arguments):
    environment = {**os.environ, "PKG_CONFIG_PATH": str(release.lib / "pkgconfig")}
    return run("pkg-config", *arguments, "holdfast", env=environment).stdout.split()


def symbols(*arguments):
    """{name: type letter}, from nm."""
    lines = run("nm", "--portability", *arguments).stdout.splitlines()
    return dict(line.split()[:2] for line in lines if not line.endswith(":"))


def public_functions():
    text = re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in HEADERS), flags=re.DOTALL)
    return set(re.findall(r"\b(hf_\w+)(?<!_fn)\(", text))


def test_the_shared_library_exports_the_api_with_versions_and_nothing_else(release):
    exported = symbols("--dynamic", "--defined-only", release.lib / "libholdfast.so")
    names = [name for name, kind in exported.items() if kind != "A"]
    assert all("@@HOLDFAST_" in name for name in names)
    assert {name.partition("@")[0] for name in names} == public_functions()


def test_the_static_library_exports_the_api_and_nothing_else(release):
    exported = symbols("--extern-only", "--defined-only", release.lib / "libholdfast.a")
    assert set(exported) == public_functions()


def test_the_library_has_no_global_state_and_never_prints_or_exits(release):
    archive = release.lib / "libholdfast.a"
    table = run("objdump", "--syms", archive).stdout.splitlines()
    assert [line for line in table if re.search(r" O \.t?(bss|data)(?!\.rel\.ro)", line)] == []
    forbidden = (r"_*(v?[fd]?printf|f?puts|putchar|perror|syslog|stdout|stderr|exit|abort|"
                 r"assert_fail|(secure_)?getenv|f?open(at)?(64)?|signal|sigaction)(_chk|_2)?")
    assert [name for name in symbols("-u", archive) if re.fullmatch(forbidden, name)] == []


def test_the_abi_is_that_of_the_baseline(release):
    require("abidiff")
    run(release.clone / "scripts/abi", "check", release.lib / "libholdfast.so")


def test_the_abi_check_notices_a_changed_structure(release, scratch):
    require("abidiff")
    for folder in ("scripts", "include", "tests/abi"):
        shutil.copytree(release.clone / folder, scratch / folder)
    for baseline in scratch.glob("tests/abi/*"):
        text = baseline.read_text()
        baseline.write_text(re.sub(r"(name='hf_extent' size-in-bits=')\d+", r"\g<1>256", text))
    result = run(scratch / "scripts/abi", "check", release.lib / "libholdfast.so", status=1)
    assert "hf_extent" in result.stdout


@pytest.mark.parametrize("name", ["holdfast", "fence_holdfast", "libholdfast.so"])
def test_binaries_are_hardened(release, name):
    path = next(path for path in release.prefix.rglob(name)
                if path.is_file() and path.read_bytes().startswith(b"\x7fELF"))
    elf = run("readelf", "--wide", "--file-header", "--segments", "--dynamic", "--dyn-syms",
              path).stdout
    assert re.search(r"Type:\s+DYN", elf)
    assert re.search(r"GNU_STACK.* RW ", elf)
    assert "GNU_RELRO" in elf and "BIND_NOW" in elf
    assert "__stack_chk_fail" in elf and "snprintf_chk" in elf
    assert not re.search("TEXTREL|RPATH|RUNPATH", elf)


@pytest.mark.parametrize("compiler", ["cc -xc -std=c99", "c++ -xc++ -std=c++11"])
def test_each_header_stands_alone(release, compiler):
    headers = [release.prefix / "include/holdfast" / header.name for header in HEADERS]
    run(*compiler.split(), *STRICT, *pkg_config(release, "--cflags"), "-fsyntax-only", *headers)


@pytest.mark.parametrize("linkage", ["shared", "static"])
def test_cxx_links_every_function_through_pkg_config(release, scratch, linkage):
    uses = "".join(f"keep = (void (*)())&{name};" for name in public_functions())
    source = ("#include <holdfast/holdfast.h>\n#include <cstdio>\nvoid (*volatile keep)();\n"
              f"int main() {{ {uses} std::puts(hf_version()); }}")
    flags = pkg_config(release, "--cflags", "--libs")
    environment = {"LD_LIBRARY_PATH": str(release.lib)}
    if linkage == "static":
        flags = [flag.replace("-lholdfast", "-l:libholdfast.a")
                 for flag in pkg_config(release, "--cflags", "--libs", "--static")]
        environment = {}
    run("c++", "-xc++", "-", *flags, "-o", scratch / "program", input=source)
    printed = run(scratch / "program", env=environment).stdout.split()
    assert printed == pkg_config(release, "--modversion")


def test_the_read_disk_example_copies_a_disk(examples, make_tgt, rng):
    tgt = make_tgt(luns={1: Disk(3 * MIB + 512)})
    tgt.disk.write(rng.randbytes(tgt.disk.size))
    command = [examples / "read_disk", unique_name("example")]
    assert run(*command, tgt.lun_url(1), text=False).stdout == tgt.disk.read()
    assert "no disk of that number" in run(*command, tgt.lun_url(9), status=1).stderr
    assert "usage" in run(*command, status=1).stderr


def test_the_fence_example_removes_its_victim(examples, lio):
    def take_part(*keys):
        command = [examples / "reserve_and_fence", unique_name("example"), lio.lun_url(), *keys]
        return run(*command).stdout.splitlines()

    assert take_part("a1") == ["registered 0xa1", "reserved by 0xa1"]
    assert take_part("b2", "a1") == ["found reserved by 0xa1", "registered 0xb2", "reserved by 0xb2"]


def test_both_ways_in_carry_everything(release):
    installed = [str(path) for path in release.prefix.rglob("*")]
    packaged = re.findall(r" \.(/\S+)", run("dpkg-deb", "--contents", release.package).stdout)
    for paths in (installed, packaged):
        assert [name for name in SHIPPED if not any(p.endswith(f"/{name}") for p in paths)] == []
    unit = release.prefix / "lib/systemd/system/holdfast@.service"
    assert f"ExecStart={release.prefix}/bin/holdfast " in unit.read_text()
    depends = run("dpkg-deb", "--field", release.package, "Depends").stdout
    assert all(name in depends for name in ("libssl3", "libisal2", "libudev1", "libjansson4"))


def install_package(release, guest):
    shutil.copy(release.package, guest.share / "holdfast.deb")
    # The guest has the host's libraries, and no record of them.
    guest.run("mkdir -p /var/lib/dpkg; dpkg --force-depends --install /share/holdfast.deb")


def install_from_source(release, guest):
    staged = guest.share / "staged"
    run("cmake", "--install", release.build, env={**os.environ, "DESTDIR": str(staged)})
    guest.run("tar -C /share/staged -c . | tar -C / -x --keep-directory-symlink")


@pytest.mark.parametrize("install", [install_package, install_from_source])
def test_an_installed_holdfast_discovers_mounts_and_fences(release, make_guest, scope, install):
    guest = make_guest(modules=["nbd", "ext4"])
    guest.env["PATH"] = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"
    guest.run("umount /build /source")
    install(release, guest)
    lio = scope.serve(Lio(guest))
    guest.run("mkfs.ext4", "-q", lio.disk.path)

    assert lio.url in guest.run("holdfast", "discover", lio.portal).stdout
    assert "nbd+unix://" in guest.run("holdfast", "login", lio.url).stdout
    guest.run(f"mount -t holdfast {lio.lun_url()} /mnt; echo kept >/mnt/file")
    # Checked here because ASan, which the other tests run under, ignores mlockall().
    pid = json.loads(guest.run("holdfast", "status", lio.url, "--json").stdout)["pid"]
    memory = guest.run(f"cat /proc/{pid}/status").stdout
    assert re.search(r"VmLck:\s+[1-9]", memory)
    assert int(re.search(r"RssAnon:\s+(\d+)", memory)[1]) > 28 * 1024, "buffers and heap, in KiB"
    guest.run("umount /mnt")
    assert guest.run("debugfs", "-R", "cat file", lio.disk.path).stdout == "kept\n"

    victim = {"HOLDFAST_INITIATOR_NAME": unique_name("victim"),
              "HOLDFAST_STATE_DIR": "/var/lib/victim", "HOLDFAST_RUNTIME_DIR": "/run/victim"}
    fence = ["/usr/sbin/fence_holdfast", "--devices", lio.lun_url()]
    guest.run(*fence, "--action", "on", "--key", "a1")
    guest.run(*fence, "--action", "on", "--key", "b2", env=victim)
    guest.run(*fence, "--action", "off", "--key", "b2")
    registered = guest.read(f"{lio.disk.store}/pr/res_pr_registered_i_pts")
    assert re.findall(r"Key: 0x0*(\w+)", registered) == ["a1"]
