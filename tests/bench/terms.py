"""What a server and a target agree on, and how many round trips that makes a write take."""

from rig import KIB, MIB
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.proxy import Proxy

from .stage import Stage

WRITE_SIZES = {"4 KiB": 4 * KIB, "64 KiB": 64 * KIB, "1 MiB": MIB}


class Terms:
    """Learned from the wire, in a session of its own: a proxy would slow a measured one."""

    def __init__(self, serve, target):
        with Stage() as stage:
            proxy = stage.serve(Proxy(target))
            with connected(serve(stage, proxy).uris[1]) as disk:
                self.write_trips = {size: _trips_of_write(proxy, disk, size)
                                    for size in WRITE_SIZES.values()}
            last = proxy.pdus(Op.RESPONSE)[-1]
        self.digests, self.granted = last.connection.digests, last.connection.granted
        self.command_window = (last.max_cmd_sn - last.exp_cmd_sn + 1) % 2**32
        assert self.granted["MaxOutstandingR2T"] == "1", "each R2T is counted as a round trip"


def _trips_of_write(proxy, disk, size):
    before = proxy.counts[Op.R2T]
    disk.pwrite(disk.pread(size, 0), 0)
    return 1 + proxy.counts[Op.R2T] - before
