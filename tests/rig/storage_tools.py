"""Debian's LVM, cryptsetup, mdadm and btrfs-progs. They are unpacked, never installed, since their
udev rules and units would act on the host."""

import os
import shutil

from .system import run
from .unpacked import unpacked

PACKAGES = ["lvm2", "dmsetup", "libdevmapper-event1.02.1", "libaio1", "libedit2", "cryptsetup-bin",
            "libcryptsetup12", "libpopt0", "mdadm", "btrfs-progs", "liblzo2-2"]
MODULES = ["dm_mod", "dm_crypt", "xts", "raid1", "ext4"]
LIBRARIES = "lib/x86_64-linux-gnu"
# A real passphrase takes seconds to check, and minutes under emulation.
LUKS_FORMAT = "cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --offset 2048"
UNUSED = ["share", "init.d", "cron.*", "btrfs-*[!s]", "btrfstune", "iscsistart", "mdmon"]


def copy_programs(package, root):
    """Into a tree whose /bin, /sbin and /lib lead into /usr, as the guest's do."""
    for folder in package.iterdir():
        place = root / folder.name if folder.name in ("etc", "usr", "var") else root / "usr" / folder.name
        shutil.copytree(folder, place, symlinks=True, dirs_exist_ok=True,
                        ignore=shutil.ignore_patterns(*UNUSED))


def stage(root):
    copy_programs(unpacked(*PACKAGES), root)


def install(guest):
    """For the shared guest, with udev about to start. Its rules go with /run/udev, so that no other
    test meets them."""
    root = guest.share / "storage-tools"
    if not root.exists():
        stage(root)
        (root / "usr/lib/udev/rules.d").rename(guest.share / "storage-rules")
        run("tar", "-C", root, "-cf", guest.share / "storage-tools.tar", "etc", "usr")
        guest.run("tar -C / -xf /share/storage-tools.tar --skip-old-files")
    guest.load(*MODULES)
    guest.run("mkdir -p /run/udev /run/lock; cp -r /share/storage-rules /run/udev/rules.d")


def run_on_host(program, *arguments):
    """For those that work on files."""
    root = unpacked(*PACKAGES)
    libraries = f"{root}/{LIBRARIES}:{root}/usr/{LIBRARIES}"
    return run(root / program, *arguments, env={**os.environ, "LD_LIBRARY_PATH": libraries})
