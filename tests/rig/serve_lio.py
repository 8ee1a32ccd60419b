"""For scripts/demo: python3 -m rig.serve_lio FOLDER NAME

Prints the portal of a LIO target in a new guest, and serves until SIGTERM.
"""

import contextlib
import signal
import sys
from pathlib import Path

from .guest import Guest
from .lio import Lio


def main():
    folder, name = sys.argv[1:]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with contextlib.closing(Guest(Path(folder), memory=512)) as guest:
        print(Lio(guest.start(), name=name).start().portal, flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
