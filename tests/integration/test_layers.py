"""scripts/check-layers, on small trees that break one rule each."""

import pytest

from rig import SOURCE
from rig.system import run


def check(folder, calls, **extra):
    """`calls` is {file: the functions that it calls}. Each file defines one, named after it."""
    for file, callees in calls.items():
        path = folder / "initiator" / f"{file}.c"
        path.parent.mkdir(parents=True, exist_ok=True)
        body = "".join(f"void {name}(void); {name}();" for name in callees)
        path.write_text(f"{extra.get(path.stem, '')}\nvoid {path.stem}(void) {{ {body} }}\n")
    result = run(SOURCE / "scripts/check-layers", *(f"initiator/{file}.c" for file in calls),
                 cwd=folder, status=None)
    assert result.returncode == (1 if result.stdout else 0), result.stderr
    return result.stdout


def ring(layer, size):
    return {f"{layer}/f{n}": [f"f{(n + 1) % size}"] for n in range(size)}


def test_what_the_rules_allow_passes(scratch):
    assert check(scratch, {"base/low": [], "net/loop": ["low"], "target/hf_open": ["loop"],
                           "cli/top": ["hf_open", "loop", "low"], **ring("block", 8)}) == ""


@pytest.mark.parametrize("calls, words", [
    ({"path/low": ["high"], "block/high": []}, "low.c: calls high of block/high.c"),
    ({"block/low": ["hf_read"], "target/hf_read": []}, "target/ is built on block/"),
    ({"service/low": ["high"], "client/high": []}, "client/ is built on service/"),
    ({"cli/top": ["inner"], "block/inner": []}, "through include/holdfast/"),
    (ring("block", 9), "9 files call each other in a circle"),
])
def test_a_call_that_no_include_shows_is_found(scratch, calls, words):
    assert words in check(scratch, calls)


def test_the_session_core_may_be_one_circle(scratch):
    assert check(scratch, ring("session", 9)) == ""


def test_an_include_from_a_later_layer_is_found(scratch):
    (scratch / "initiator/block").mkdir(parents=True)
    (scratch / "initiator/block/high.h").touch()
    assert "includes block/high.h" in check(scratch, {"path/low": []}, low='#include "block/high.h"')
