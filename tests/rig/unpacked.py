"""Debian packages that are unpacked and not installed, because they would bring a service."""

import fcntl
import os
import shutil
from pathlib import Path

from .system import run

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "holdfast-tests"
TIME_LIMIT = 900


def cached(name, fill):
    """A folder of the cache. The first to ask for it has fill(folder) make its contents."""
    CACHE.mkdir(parents=True, exist_ok=True)
    folder, partial = CACHE / name, CACHE / f"{name}.partial"
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            if os.geteuid() == 0:  # old lists name files that the mirrors no longer have
                run("apt-get", "update", status=None, timeout=TIME_LIMIT)
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            fill(partial)
            partial.rename(folder)
    return folder


def unpack_into(folder, *packages):
    run("apt-get", "download", *packages, cwd=folder, timeout=TIME_LIMIT)
    for archive in list(folder.glob("*.deb")):
        run("dpkg", "-x", archive, folder, timeout=TIME_LIMIT)
        archive.unlink()


def unpacked(*packages):
    """The folder with their files. They are fetched once."""
    return cached(packages[0], lambda folder: unpack_into(folder, *packages))
