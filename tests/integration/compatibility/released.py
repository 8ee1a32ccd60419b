"""The release that later builds must stay compatible with, and what it stores and reports.

After a new release, change COMMIT, and from tests/ run: python3 -m integration.compatibility.released VERSION
That records its samples in samples/VERSION. Keep the earlier ones.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from rig import BUILD, SOURCE
from rig.control import encode, exchange
from rig.node import Node
from rig.system import run
from rig.target import Disk
from rig.tgt import Tgt

COMMIT = "a0f65ad"
SAMPLES = Path(__file__).with_name("samples")

INITIATOR = "iqn.2026-01.test.holdfast:released"
CHAP = ("alice", "twelve-letters")
KEY = "0x6c9d0001"
REPORTS = ["status data", "luns data", "rescan data", "pr read-keys data", "pr read-reservation data"]
REQUESTS = ["status", "join"]


def target_options():
    return {"name": "iqn.2026-01.test.holdfast:kept", "chap": CHAP,
            "luns": {1: Disk(serial="0123456789abcdef" * 2)}}


def is_in_checkout():
    return run("git", "-C", SOURCE, "cat-file", "-e", f"{COMMIT}^{{commit}}", status=None).returncode == 0


def build():
    """Returns a folder with holdfast, the library, and read_disk linked against that."""
    source, made = BUILD / f"released-{COMMIT}", BUILD / f"released-{COMMIT}/build"
    if not (made / "read_disk").exists():
        source.mkdir(exist_ok=True)
        run("git", "-C", SOURCE, "archive", "--output", source / "tar", COMMIT)
        run("tar", "-xf", "tar", cwd=source)
        run("cmake", "-S", source, "-B", made, "-G", "Ninja", "-DCMAKE_BUILD_TYPE=None")
        run("cmake", "--build", made, "--target", "holdfast", "holdfast_shared", timeout=1200)
        run("cc", source / "docs/examples/read_disk.c", f"-I{source}/include", f"-L{made}",
            "-lholdfast", "-o", made / "read_disk")
    return made


def set_up(node, holdfast, tgt):
    """Saves a target, logs in and registers a key. Returns what each of REPORTS prints."""
    node.execute(holdfast, "save", "data", tgt.lun_url(), "--user", CHAP[0], "--secret-file",
                 node.secret_file(CHAP[1]), "--hold", 90, "--header-digest", "crc32c")
    node.execute(holdfast, "login", "data")
    node.execute(holdfast, "pr", "register", "data", "--key", KEY)
    node.execute(holdfast, "pr", "reserve", "data", "--type", 5)
    return reports(node, holdfast)


def reports(node, holdfast):
    return {words: json.loads(node.execute(holdfast, *words.split(), "--json").stdout)
            for words in REPORTS}


def record(into):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        node, tgt = Node(Path(folder), INITIATOR), Tgt(Path(folder), **target_options()).start()
        try:
            said = {"reports": set_up(node, build() / "holdfast", tgt), "portal": tgt.portal}
            said["replies"] = {request: exchange(node, encode(request)) for request in REQUESTS}
            shutil.copytree(node.config_dir, into / "config")
            shutil.copytree(node.state_dir, into / "state")
            (into / "said.json").write_text(json.dumps(said).replace(folder, "/tmp/node") + "\n")
        finally:
            node.close()
            tgt.close()


if __name__ == "__main__":
    record(SAMPLES / sys.argv[1])
