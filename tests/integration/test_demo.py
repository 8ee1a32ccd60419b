"""scripts/demo runs to its end, and leaves nothing behind."""

import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from rig import BUILD, SOURCE
from rig.node import program
from rig.system import require, wait_until

USER = 54321


def assert_left_nothing(node, output):
    folder = re.search(r"/tmp/holdfast-demo\.\w+", output)[0]
    assert not os.path.exists(folder) and folder not in Path("/proc/mounts").read_text()
    wait_until(lambda: not node.pids(), "the demo's processes to end")


def play(node, *flags, source=SOURCE, build=BUILD, limit=280, **options):
    result = node.execute(source / "scripts/demo", *flags, env={"HOLDFAST_BUILD": build},
                          timeout=limit, **options)
    for words in ("holding", "All 16 files are intact.", "Every byte is right.",
                  "through the other path", "Operation not permitted",
                  "node2 writes again.", "== The end =="):
        assert words in result.stdout
    assert "Killed" not in result.stderr
    assert_left_nothing(node, result.stdout)
    return result.stdout


def test_with_a_file_system(node):
    require(root=True)
    assert "mounted on" in play(node)


def test_without_root(node, scratch):
    require(root=True)
    for folder in ("scripts", "tests/rig"):
        shutil.copytree(SOURCE / folder, scratch / folder)
    for name in ("holdfast", "fence_holdfast"):
        shutil.copy(program(name), scratch)
    os.chown(node.folder, USER, USER)
    output = play(node, source=scratch, build=scratch, user=USER, group=USER, extra_groups=[])
    assert "Mounting needs root" in output


def test_interrupted_in_the_outage(node):
    demo = node.spawn(SOURCE / "scripts/demo", env={"HOLDFAST_BUILD": BUILD}, start_new_session=True)
    output = ""
    while "the target dies" not in output:
        output += next(demo.stdout)
    os.killpg(demo.pid, signal.SIGINT)
    print(*demo.communicate(timeout=120))
    assert demo.returncode != 0
    assert_left_nothing(node, output)


@pytest.mark.soak
def test_against_lio(node):
    assert "The connection never closed." in play(node, "--no-mount", "--lio", limit=3000)
