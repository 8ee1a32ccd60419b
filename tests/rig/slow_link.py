"""Two network namespaces, joined by a link that delays every IP packet.

TCP runs from end to end, so its handshake, slow start and buffers count as they do on a real link.
"""

import contextlib
import ctypes
import fcntl
import os
import socket
import statistics
import struct
import time
from pathlib import Path

from .node import program
from .system import kill, require, run, start

CLONE_NEWNET = 0x40000000
TUNSETIFF, TUNSETOFFLOAD = 0x400454CA, 0x400454D0
IFF_TUN, IFF_NO_PI, IFF_VNET_HDR = 0x1, 0x1000, 0x4000
TUN_F_CSUM, TUN_F_TSO4 = 0x1, 0x2
# Loopback addresses, so that a process which is in neither namespace reaches no other machine.
NEAR_ADDRESS, FAR_NETWORK = "127.1.0.1", "127.0.0.0/16"
DEVICE = "slow"

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _present_namespace():
    return open("/proc/thread-self/ns/net", "rb")


@contextlib.contextmanager
def _visiting(namespace):
    """Moves the calling thread to a namespace, or with None to a new one, and back."""
    with _present_namespace() as home:
        _check(_libc.setns(namespace.fileno(), CLONE_NEWNET) if namespace
               else _libc.unshare(CLONE_NEWNET))
        try:
            yield
        finally:
            _check(_libc.setns(home.fileno(), CLONE_NEWNET))


class SlowLink:
    """What is started within near() finds, at their usual loopback addresses, the servers that were
    started within far(). `round_trip` is in seconds."""

    def __init__(self, folder, round_trip):
        require("ip", root=True)
        self.round_trip = round_trip
        self.log = folder / "delay_line.log"
        self.process = self._near = self._far = None
        self._resources = contextlib.ExitStack()

    def start(self):
        self._near, near_end = self._make_end(FAR_NETWORK,
                                              f"address add {NEAR_ADDRESS}/32 dev {DEVICE} scope global")
        self._far, far_end = self._make_end(NEAR_ADDRESS, "link set lo up",
                                            "address del 127.0.0.1/8 dev lo",
                                            "address add 127.0.0.1/16 dev lo")
        # It must not wait for a core behind the programs that it connects.
        self.process = start("nice", "-n", -20, program("tests/rig/delay_line"),
                             round(self.round_trip / 2 * 1e6), near_end, far_end, log=self.log,
                             pass_fds=[near_end, far_end])
        return self

    def close(self):
        status = self.process and self.process.poll()
        kill(self.process)
        self._resources.close()
        assert status is None, f"the delay line ended:\n{self.log.read_text()}"

    def near(self):
        return _visiting(self._near)

    def far(self):
        return _visiting(self._far)

    def measure_round_trip(self, samples=21):
        """The median time, in seconds, that a datagram takes there and back."""
        with self.near():
            near = socket.socket(type=socket.SOCK_DGRAM)
        with self.far():
            far = socket.socket(type=socket.SOCK_DGRAM)
        times = []
        with near, far:
            near.settimeout(60)
            far.settimeout(60)
            far.bind(("127.0.0.1", 0))
            for _ in range(samples):
                began = time.monotonic()
                near.sendto(b"?", far.getsockname())
                far.sendto(*far.recvfrom(1))
                near.recv(1)
                times.append(time.monotonic() - began)
        return statistics.median(times)

    def send_buffer(self):
        """The most bytes that TCP lets a socket have unacknowledged, at either end."""
        with self.near():
            return int(Path("/proc/sys/net/ipv4/tcp_wmem").read_text().split()[2])

    def _make_end(self, other_end, *addressing):
        """Returns a new namespace, and the descriptor of its device."""
        with _visiting(None):
            device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            self._resources.callback(os.close, device)
            # With offloads, up to 64 KiB pass as one packet, and nobody computes checksums.
            fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(),
                                                       IFF_TUN | IFF_NO_PI | IFF_VNET_HDR))
            fcntl.ioctl(device, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4)
            Path("/proc/sys/net/ipv4/conf/all/route_localnet").write_text("1")
            # A queue that drops nothing, and the congestion control that distributions ship.
            run("ip", "-batch", "-", input="\n".join([
                *addressing, f"link set {DEVICE} mtu 9000 txqueuelen 10000 up",
                f"route add {other_end} dev {DEVICE} congctl cubic", ""]))
            return self._resources.enter_context(_present_namespace()), device
