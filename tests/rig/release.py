"""Holdfast as a user gets it: cloned, built without sanitizers, installed and packaged."""

from . import SOURCE
from .system import require, run, unavailable

BUILD_TIME_LIMIT = 1200


class Release:
    """Made from the last commit, so changes that are not committed are not in it."""

    def __init__(self, folder):
        require("git", "cmake", "cpack", "ninja", "dpkg-shlibdeps")
        if not (SOURCE / ".git").exists():
            unavailable(f"{SOURCE} is not a git checkout")
        self.clone, self.build, self.prefix = (folder / name for name in ("clone", "build", "opt"))
        run("git", "clone", f"file://{SOURCE}", self.clone)
        run("cmake", "-S", self.clone, "-B", self.build, "-G", "Ninja", "-DHOLDFAST_WERROR=ON")
        run("cmake", "--build", self.build, timeout=BUILD_TIME_LIMIT)
        run("cmake", "--install", self.build, "--prefix", self.prefix)
        run("cpack", cwd=self.build, timeout=BUILD_TIME_LIMIT)
        (self.package,) = self.build.glob("*.deb")
        self.lib = next(self.prefix.rglob("libholdfast.a")).parent
