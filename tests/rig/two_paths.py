"""A volume over two paths, each through a proxy, and a write that is stranded on the first."""

from . import faults
from .pdu import Op
from .system import wait_until
from .volume import Volume

OLD, NEW = b"o" * 4096, b"n" * 4096
WRITE_10 = 0x2A


class Stranding(Volume):
    """A volume with a proxy on each path."""

    def __init__(self, node, target, proxies, *arguments):
        self.target, self.proxies = target, proxies
        others = [word for proxy in proxies[1:] for word in ("--portal", proxy.portal)]
        super().__init__(node, proxies[0].url, *others, *arguments)
        self.verify_paths()
        self._earlier = [len(proxy.pdus(Op.COMMAND)) for proxy in proxies]

    def commands(self, path, opcode):
        """Since the paths were verified."""
        sent = self.proxies[path].pdus(Op.COMMAND)[self._earlier[path]:]
        return [pdu for pdu in sent if pdu.cdb[0] == opcode]

    def writes(self, path):
        return self.commands(path, WRITE_10)

    def strand_write(self, refuse=True):
        """Starts writing OLD. Path 0 keeps the PDU with its data, and dies in such a way that the
        target notices nothing."""
        proxy = self.proxies[0]
        rule = proxy.on(lambda pdu: pdu.op in (Op.COMMAND, Op.DATA_OUT) and pdu.data[:8] == OLD[:8],
                        faults.stall)
        write = self.start_write(OLD)
        wait_until(lambda: rule.hits, "the write to be stranded")
        self.stranded = next(pdu.connection for pdu in proxy.pdus() if pdu.data[:8] == OLD[:8])
        if refuse:
            proxy.refuse()
        proxy.cut(tell_target=False)
        return write

    def release_stranded(self, hang_up=True):
        """SCST drops a command when the end of the connection follows it at once."""
        self.stranded.to_target.ended &= hang_up
        self.stranded.release()


class TwoPaths(Stranding):
    def __init__(self, node, target, make_proxy, *arguments, record=True):
        proxies = [make_proxy(portal, name=target.name, record=record) for portal in target.portals]
        super().__init__(node, target, proxies, *arguments)
