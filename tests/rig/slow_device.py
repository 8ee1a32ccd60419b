"""Runs in the guest: slow_device.py FILE PREFIX

Serves FILE as a block device, and prints its name. While PREFIX.hold exists, the next write renames
that to PREFIX.held, and waits for PREFIX.release. Other requests overtake it.
"""

import fcntl
import os
import signal
import socket
import struct
import sys
import threading
import time

SET_SOCK, SET_BLKSIZE, DO_IT, CLEAR_SOCK = 0xAB00, 0xAB01, 0xAB03, 0xAB04
SET_SIZE_BLOCKS, DISCONNECT, SET_TIMEOUT = 0xAB07, 0xAB08, 0xAB09
READ, WRITE, DISC = range(3)
REQUEST = struct.Struct(">4x2xH8sQI")
REPLY_MAGIC = 0x67446698
LONGEST_HOLD = 3600


class Server:
    def __init__(self, path, prefix, connection):
        self._file, self._prefix, self._connection = os.open(path, os.O_RDWR), prefix, connection
        self._sending = threading.Lock()

    def serve(self):
        stream = self._connection.makefile("rb")
        while header := stream.read(REQUEST.size):
            kind, cookie, offset, length = REQUEST.unpack(header)
            if kind == DISC:
                break
            if kind == READ:
                self._reply(cookie, os.pread(self._file, length, offset))
            elif os.path.exists(f"{self._prefix}.hold"):
                write = (cookie, offset, stream.read(length))
                os.rename(f"{self._prefix}.hold", f"{self._prefix}.held")
                threading.Thread(target=self._store_later, args=write, daemon=True).start()
            else:
                self._store(cookie, offset, stream.read(length))
        self._connection.shutdown(socket.SHUT_RDWR)

    def _reply(self, cookie, data=b""):
        with self._sending:
            self._connection.sendall(struct.pack(">II8s", REPLY_MAGIC, 0, cookie) + data)

    def _store(self, cookie, offset, data):
        os.pwrite(self._file, data, offset)
        self._reply(cookie)

    def _store_later(self, *write):
        while not os.path.exists(f"{self._prefix}.release"):
            time.sleep(0.1)
        self._store(*write)
        os.unlink(f"{self._prefix}.release")
        os.unlink(f"{self._prefix}.held")


def main():
    path, prefix = sys.argv[1:]
    name = next(f"nbd{number}" for number in range(15, 0, -1)
                if not os.path.exists(f"/sys/block/nbd{number}/pid"))
    device = os.open(f"/dev/{name}", os.O_RDWR)
    ours, kernels = socket.socketpair()
    for request, value in ((SET_BLKSIZE, 512), (SET_SIZE_BLOCKS, os.path.getsize(path) // 512),
                           (SET_TIMEOUT, LONGEST_HOLD), (SET_SOCK, kernels.fileno())):
        fcntl.ioctl(device, request, value)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    driver = threading.Thread(target=fcntl.ioctl, args=(device, DO_IT))
    driver.start()
    threading.Thread(target=Server(path, prefix, ours).serve, daemon=True).start()
    while not os.path.exists(f"/sys/block/{name}/pid"):
        time.sleep(0.02)
    print(f"/dev/{name}", flush=True)
    signal.sigwait({signal.SIGTERM})
    fcntl.ioctl(device, DISCONNECT)
    driver.join()
    fcntl.ioctl(device, CLEAR_SOCK)


if __name__ == "__main__":
    main()
