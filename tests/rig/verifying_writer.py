"""Keeps a file system busy until SIGTERM, and fails on any error or wrong byte.

Usage: verifying_writer.py FOLDER PAUSE. Prints the number of each file once it is durable, and then
rests for PAUSE seconds.
"""

import _random  # not `random`, whose imports take seconds under emulation
import os
import signal
import sys
import time

KEPT = 200  # older files are deleted, so that any run fits a small disk


def content(number):
    generator = _random.Random(number)
    length = 1 + generator.getrandbits(17)
    return generator.getrandbits(8 * length).to_bytes(length, "little")


def store(folder, number):
    with open(str(number), "wb") as file:
        file.write(content(number))
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    os.fsync(folder)


def verify(number):
    with open(str(number), "rb") as file:
        assert file.read() == content(number), f"file {number} is wrong"


def main():
    stopping = []
    signal.signal(signal.SIGTERM, lambda *_: stopping.append(True))
    os.chdir(sys.argv[1])
    folder = os.open(".", os.O_RDONLY)
    number = 0
    while not stopping:
        store(folder, number)
        print(number, flush=True)
        verify(max(0, number - 3))
        if number >= KEPT:
            os.unlink(str(number - KEPT))
        number += 1
        time.sleep(float(sys.argv[2]))


if __name__ == "__main__":
    main()
