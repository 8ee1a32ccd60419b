"""Choosing the call that fails in faults/failing_holdfast.c."""

import mmap
import re
import struct

ARMED, LEARNING = 1, 2


class Ledger:
    """The places that have failed."""

    HEAD = struct.Struct("II32s")
    SIZE = HEAD.size + 8 + 8 * 8000

    def __init__(self, path, depth):
        self.path, self.depth = path, depth
        path.write_bytes(bytes(self.SIZE))
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), self.SIZE)

    def arm(self):
        self.HEAD.pack_into(self._memory, 0, ARMED, self.depth, b"")

    def learn(self):
        """Until it is disarmed, each place that is reached counts as having failed."""
        self.HEAD.pack_into(self._memory, 0, LEARNING, self.depth, b"")

    def disarm(self):
        self._memory[:4] = bytes(4)

    def failed_call(self):
        return self.HEAD.unpack_from(self._memory)[2].rstrip(b"\0").decode()


def complaint_of(failed):
    """Asserts that the command said why it failed."""
    assert 0 < failed.returncode < 20 and "holdfast: " in failed.stderr, failed
    assert not re.search("damaged|: $", failed.stderr, re.MULTILINE), failed
    return failed.stderr
