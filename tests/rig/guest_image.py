"""The guest's kernels, which are Debian's as they ship, and its initramfs."""

import lzma
import os
import re
import shutil
from pathlib import Path

from .system import require, run, unavailable
from .unpacked import cached, unpack_into

BOOT_MODULES = ["virtio_pci", "virtio_net", "virtio_console", "9pnet_virtio", "9p", "overlay"]
HOST_FILES = ["passwd", "group", "ld.so.cache", "mke2fs.conf", "os-release", "protocols"]
UNUSED_DRIVERS = ["sound", "drivers/gpu", "drivers/media", "drivers/net/wireless"]  # slow to index
KERNELS = {"6.1": "linux-image-amd64", "6.12": "linux-image-6.12-amd64"}
DEFAULT_KERNEL = os.environ.get("HOLDFAST_KERNEL") or "6.1"
XZ_MAGIC = b"\xfd7zXZ\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def _decompressed_kernel(folder):
    image = next(folder.glob("boot/vmlinuz-*")).read_bytes()
    if "CONFIG_KERNEL_ZSTD=y" not in next(folder.glob("boot/config-*")).read_text():
        return lzma.LZMADecompressor().decompress(image[image.index(XZ_MAGIC):])
    require("zstd")
    # zstd fails on the bytes that follow the frame, having written all of it.
    return run("zstd", "-dc", input=image[image.index(ZSTD_MAGIC):], text=False, status=None).stdout


def _unpack_kernel(folder, metapackage):
    depends = run("apt-cache", "depends", metapackage, status=None).stdout
    package = re.search(r"Depends: (linux-image-\S+)", depends)
    if not package:
        unavailable(f"apt does not know {metapackage}; run apt-get update")
    unpack_into(folder, package[1])
    for drivers in UNUSED_DRIVERS:
        shutil.rmtree(next(folder.glob(f"lib/modules/*/kernel/{drivers}")))
    run("depmod", "-b", folder, kernel_release(folder), timeout=900)
    # Emulation takes seconds to decompress a kernel, and QEMU can start a plain one.
    (folder / "vmlinux").write_bytes(_decompressed_kernel(folder))


def kernel_folder(version):
    """Holds vmlinux and lib/modules. The package is fetched once, and never installed."""
    return cached(f"linux-{version}", lambda folder: _unpack_kernel(folder, KERNELS[version]))


def kernel_release(folder):
    return next(folder.glob("lib/modules/*")).name


def _plain_module(path):
    return lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()


def write_mended_lio(path, kernel):
    """LIO frees a connection's command counter while tasks that it keeps for level 2 recovery still
    point at it, and may then oops. Stopping the counter in place of freeing it leaks a few bytes
    and changes nothing on the wire."""
    module = next(kernel.glob("lib/modules/*/kernel/drivers/target/iscsi/iscsi_target_mod.ko*"))
    path.write_bytes(_plain_module(module))
    run("objcopy", "--redefine-sym", "target_free_cmd_counter=target_stop_cmd_counter", path)


def make_initramfs(folder, kernel):
    root = folder / "initramfs"
    for name in ("modules", "etc/alternatives"):
        (root / name).mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), root / "busybox")
    for name in ("init", "agent"):
        shutil.copy(Path(__file__).with_name(f"guest_{name}.sh"), root / name)

    needed = run("modprobe", "-d", kernel, "-S", kernel_release(kernel), "--show-depends", "-a",
                 *BOOT_MODULES)
    for order, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed.stdout))):
        (root / "modules" / f"{order:02}.ko").write_bytes(_plain_module(Path(module)))

    for name in HOST_FILES:
        if Path("/etc", name).exists():
            shutil.copy(Path("/etc", name), root / "etc")
    for link in Path("/etc/alternatives").iterdir():
        if link.is_symlink() and link.suffix != ".gz":
            (root / "etc/alternatives" / link.name).symlink_to(link.readlink())

    run("find . | cpio -o -H newc -R 0:0 > ../initramfs.cpio", shell=True, cwd=root)
    shutil.rmtree(root)
    return folder / "initramfs.cpio"
