"""Debian packages that are unpacked and not installed, because they would bring a service."""

import fcntl
import shutil

from .guest_image import CACHE
from .system import run


def unpacked(*packages):
    """The folder with their files. They are fetched once."""
    CACHE.mkdir(parents=True, exist_ok=True)
    folder, partial = CACHE / packages[0], CACHE / f"{packages[0]}.partial"
    with open(CACHE / f"{packages[0]}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            run("apt-get", "download", *packages, cwd=partial, timeout=900)
            for archive in list(partial.glob("*.deb")):
                run("dpkg", "-x", archive, partial, timeout=900)
                archive.unlink()
            partial.rename(folder)
    return folder
