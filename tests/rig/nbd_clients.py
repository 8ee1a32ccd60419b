"""NBD clients: libnbd, fio, and a bare socket for what no library would send."""

import contextlib
import json
import socket
import struct
from urllib.parse import parse_qs, urlsplit

import nbd

from .system import require

READ, WRITE = 0, 1


@contextlib.contextmanager
def connected(uri, structured=True):
    """A libnbd handle that leaves all checks to the server."""
    handle = nbd.NBD()
    handle.set_strict_mode(0)
    handle.set_request_structured_replies(structured)
    handle.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
    handle.connect_uri(uri)
    yield handle
    handle.shutdown()


def fio_command(uri, **options):
    require("fio")
    return ["fio", "--name=job", "--ioengine=nbd", f"--uri={uri}", "--output-format=json",
            *(f"--{name}={value}" for name, value in options.items())]


def fio_report(output):
    """The first job's part of fio's JSON, which the nbd engine's own lines precede."""
    job = json.loads(output[output.index("{"):])["jobs"][0]
    assert job["error"] == 0, output
    return job


def verify_options(**options):
    """Random writes of mixed sizes, each read back and checked."""
    return {"rw": "randwrite", "bsrange": "4k-128k", "iodepth": 16, "verify": "crc32c",
            "verify_fatal": 1, "verify_state_save": 0, "verify_backlog": 64, **options}


class BareClient:
    """In the transmission phase, with simple replies."""

    def __init__(self, uri):
        parts = urlsplit(uri)
        name = parts.path.lstrip("/").encode()
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(120)
        self.socket.connect(parse_qs(parts.query)["socket"][0])
        self._stream = self.socket.makefile("rb")
        assert self._stream.read(18)[:16] == b"NBDMAGICIHAVEOPT"
        self.socket.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, len(name)) + name)
        self.size, self.flags = struct.unpack(">QH", self._stream.read(10))

    @staticmethod
    def request(command, offset, length):
        """The cookie is the offset."""
        return struct.pack(">IHHQQI", 0x25609513, 0, command, offset, offset, length)

    def reply(self, length=0):
        """The cookie and data of a reply that has to be a success."""
        magic, error, cookie = struct.unpack(">IIQ", self._stream.read(16))
        assert (magic, error) == (0x67446698, 0)
        return cookie, self._stream.read(length)

    def close(self):
        self._stream.close()
        self.socket.close()
