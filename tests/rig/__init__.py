"""Real targets, a fault proxy and a guest for the integration tests. See docs/testing.md."""

import os
from pathlib import Path

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
TIB = 1 << 40

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("HOLDFAST_BUILD") or SOURCE / "build").resolve()
