"""One LUN of a running login, as its user sees it: through NBD and `holdfast status`."""

import contextlib
import itertools
import threading

import nbd
import pytest

from .system import wait_until


class Volume:
    def __init__(self, node, url, *arguments, lun=1, limit=240):
        self.node, self.url, self.number = node, url, lun
        # libnbd's blocking calls outlast a test's time limit, but not their server.
        watchdog = threading.Timer(limit, node.kill)
        watchdog.daemon = True
        watchdog.start()
        self.uris = node.login(url, *arguments)
        self.uri = self.uris[lun]
        self.nbd = nbd.NBD()
        self.nbd.set_strict_mode(0)
        self.nbd.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
        self.nbd.connect_uri(self.uri)

    def status(self):
        return self.node.json("status", self.url)

    def counter(self, name):
        return self.status()["counters"][name]

    def lun(self, number=None):
        wanted = self.number if number is None else number
        return next((lun for lun in self.status()["luns"] if lun["lun"] == wanted), None)

    def wait_for(self, **fields):
        """Until the LUN's status has these values."""
        wait_until(lambda: fields.items() <= self.lun().items(), f"the LUN to show {fields}")

    def verify_paths(self, offset=None):
        """Writes until every path that is active takes I/O: by default to the last block."""
        turns = itertools.count(1)

        def write_and_look():
            states = set(self.lun()["path_states"])
            if "unverified" in states:
                self.nbd.pwrite(next(turns).to_bytes(8, "big") * 512,
                                self.nbd.get_size() - 4096 if offset is None else offset)
            return not {"down", "checking", "unverified"} & states

        wait_until(write_and_look, "the paths to be verified")

    def wait_for_log(self, text):
        wait_until(lambda: text in self.node.log(), f"'{text}' in the log")

    def start_write(self, data, offset=0):
        cookie = self.nbd.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(data)), offset)
        while self.nbd.aio_get_direction() & nbd.AIO_DIRECTION_WRITE:
            self.nbd.poll(-1)
        return cookie

    def is_done(self, cookie):
        """Raises the request's error, if it failed."""
        self.nbd.poll(0)
        return self.nbd.aio_command_completed(cookie)

    def finish(self, cookie):
        wait_until(lambda: self.is_done(cookie), "a request to complete")

    def extents(self, length, offset=0):
        """(length, flags) pairs."""
        found = []
        self.nbd.block_status(length, offset, lambda _, __, entries, ___: found.extend(entries))
        return list(zip(found[::2], found[1::2]))

    def logout(self, **options):
        self.nbd.shutdown()
        return self.node.run("logout", self.url, **options)


@contextlib.contextmanager
def fails_with(errno):
    with pytest.raises(nbd.Error) as caught:
        yield
    assert caught.value.errno == errno
