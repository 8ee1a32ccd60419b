"""Holdfast as a user gets it: cloned, built without sanitizers, installed and packaged."""

import fcntl
import shutil

from . import BUILD, SOURCE
from .system import require, run, unavailable

BUILD_TIME_LIMIT = 1200


class Release:
    """Made from the last commit, so changes that are not committed are not in it. It is kept in the
    build folder, where all tests share it and none may change it."""

    def __init__(self):
        require("git", "cmake", "cpack", "ninja", "dpkg-shlibdeps")
        if not (SOURCE / ".git").exists():
            unavailable(f"{SOURCE} is not a git checkout")
        folder = BUILD / "release"
        self.clone, self.build, self.prefix = (folder / name for name in ("clone", "build", "opt"))
        commit = run("git", "-C", SOURCE, "rev-parse", "HEAD").stdout
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / "commit", "a+") as made:
            fcntl.flock(made, fcntl.LOCK_EX)
            made.seek(0)
            if made.read() != commit:
                made.truncate(0)
                self._make()
                made.write(commit)
        (self.package,) = self.build.glob("*.deb")
        self.lib = next(self.prefix.rglob("libholdfast.a")).parent

    def _make(self):
        if self.clone.exists():
            run("git", "-C", self.clone, "fetch", f"file://{SOURCE}", "HEAD")
            run("git", "-C", self.clone, "checkout", "--force", "FETCH_HEAD")
        else:
            run("git", "clone", f"file://{SOURCE}", self.clone)
        shutil.rmtree(self.prefix, ignore_errors=True)
        for package in self.build.glob("*.deb"):
            package.unlink()
        run("cmake", "-S", self.clone, "-B", self.build, "-G", "Ninja", "-DHOLDFAST_WERROR=ON")
        run("cmake", "--build", self.build, timeout=BUILD_TIME_LIMIT)
        run("cmake", "--install", self.build, "--prefix", self.prefix)
        run("cpack", cwd=self.build, timeout=BUILD_TIME_LIMIT)
