"""Runs one test on several kinds of real target."""

import pytest

from .built import VARIABLES
from .guest_image import DEFAULT_KERNEL, KERNELS

IN_GUEST = {"lio", "scst", "gotgt"}
STOCK_LIO = [f"lio-{version}" for version in KERNELS]
BUILT = list(VARIABLES)


def on_targets(*names):
    """Parametrizes the fixtures `kind` and `make_target`. A name is "tgt", "istgt", "lio", or one of
    STOCK_LIO or BUILT. Those of BUILT run only in `scripts/soak targets`."""
    cases = []
    for name in names:
        kind, _, kernel = name.partition("-")
        marks = [pytest.mark.guest] if kind in IN_GUEST else []
        marks += [pytest.mark.soak, pytest.mark.targets] if kind in BUILT else []
        cases.append(pytest.param(kind, kernel or DEFAULT_KERNEL, id=name, marks=marks))
    return pytest.mark.parametrize("kind, kernel", cases)
