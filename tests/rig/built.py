"""Targets that Debian does not package. Each is run from a source folder where it was built."""

import os
from pathlib import Path

from .system import unavailable

VARIABLES = {"scst": "HOLDFAST_SCST", "spdk": "HOLDFAST_SPDK", "gotgt": "HOLDFAST_GOTGT"}


def built_files(target, *names):
    """The paths of `names` within that target's source folder."""
    variable = VARIABLES[target]
    folder = os.environ.get(variable)
    if not folder:
        unavailable(f"set {variable} to a source folder in which {', '.join(names)} are built")
    if missing := [name for name in names if not Path(folder, name).exists()]:
        unavailable(f"{variable} is {folder}, where these are not built: {', '.join(missing)}")
    return [Path(folder, name).resolve() for name in names]
