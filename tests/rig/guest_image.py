"""The guest's kernel, which is Debian's, and its initramfs."""

import lzma
import re
import shutil
from pathlib import Path

from .system import run, unavailable
from .unpacked import cached, unpack_into

BOOT_MODULES = ["virtio_pci", "virtio_net", "virtio_console", "9pnet_virtio", "9p", "overlay"]
HOST_FILES = ["passwd", "group", "ld.so.cache", "mke2fs.conf", "os-release", "protocols"]
XZ_MAGIC = b"\xfd7zXZ\0"


def _unpack_kernel(folder):
    depends = run("apt-cache", "depends", "linux-image-amd64", status=None).stdout
    package = re.search(r"Depends: (linux-image-\S+)", depends)
    if not package:
        unavailable("apt does not know linux-image-amd64; run apt-get update")
    unpack_into(folder, package[1])
    run("depmod", "-b", folder, next(folder.glob("lib/modules/*")).name, timeout=900)
    # Emulation takes seconds to decompress a kernel, and QEMU can start a plain one.
    image = next(folder.glob("boot/vmlinuz-*")).read_bytes()
    plain = lzma.LZMADecompressor().decompress(image[image.index(XZ_MAGIC):])
    (folder / "vmlinux").write_bytes(plain)
    _mend_lio(folder)


def _mend_lio(folder):
    """LIO frees a connection's command counter while tasks that it keeps for level 2 recovery still
    point at it, and may then oops. Stopping the counter in place of freeing it leaks a few bytes
    and changes nothing on the wire."""
    module = next(folder.glob("lib/modules/**/iscsi_target_mod.ko"))
    run("objcopy", "--redefine-sym", "target_free_cmd_counter=target_stop_cmd_counter", module)


def kernel_folder():
    """Holds vmlinux and lib/modules. The package is fetched once, and never installed."""
    return cached("kernel", _unpack_kernel)


def make_initramfs(folder, kernel):
    root = folder / "initramfs"
    for name in ("modules", "etc/alternatives"):
        (root / name).mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), root / "busybox")
    for name in ("init", "agent"):
        shutil.copy(Path(__file__).with_name(f"guest_{name}.sh"), root / name)

    version = next(kernel.glob("lib/modules/*")).name
    needed = run("modprobe", "-d", kernel, "-S", version, "--show-depends", "-a", *BOOT_MODULES)
    for order, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed.stdout))):
        shutil.copy(module, root / "modules" / f"{order:02}.ko")

    for name in HOST_FILES:
        if Path("/etc", name).exists():
            shutil.copy(Path("/etc", name), root / "etc")
    for link in Path("/etc/alternatives").iterdir():
        if link.is_symlink() and link.suffix != ".gz":
            (root / "etc/alternatives" / link.name).symlink_to(link.readlink())

    run("find . | cpio -o -H newc -R 0:0 > ../initramfs.cpio", shell=True, cwd=root)
    shutil.rmtree(root)
    return folder / "initramfs.cpio"
