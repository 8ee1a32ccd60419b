"""What the recovery tests share: a disk behind a fault proxy, and the rules of the wire."""

import nbd

from .nbd_clients import connected
from .pdu import NO_TAG, Op

KIB = 1024
DATA_SNACK, STATUS_SNACK, DATA_ACK, R_DATA_SNACK = range(4)
ABORT_TASK, LUN_RESET, TASK_REASSIGN = 1, 5, 8
READS, WRITES = (0x28, 0x88), (0x2A, 0x8A)

# Short segments and bursts, so that little data makes many PDUs.
SMALL_PDUS = ["--set", "MaxRecvDataSegmentLength=8192", "--set", "MaxBurstLength=65536",
              "--set", "FirstBurstLength=16384"]
LIO_SMALL_PDUS = {"MaxXmitDataSegmentLength": 8192, "MaxRecvDataSegmentLength": 8192}
# An emulated target on a busy machine is slow, and must not be taken for dead.
PATIENT = ["--ping-timeout", "60", "--timeout", "60", "--recovery-timeout", "60"]


def is_read(pdu):
    return pdu.op == Op.COMMAND and pdu.scsi_op in READS


def is_write(pdu):
    return pdu.op == Op.COMMAND and pdu.scsi_op in WRITES


def is_ping(pdu):
    return pdu.op == Op.NOP_OUT and pdu.itt != NO_TAG


class Bench:
    """A login through `proxy` to `target`, whose disk starts with `size` random bytes."""

    def __init__(self, node, target, proxy, rng, *options, size=1024 * KIB):
        self.node, self.target, self.proxy, self.rng = node, target, proxy, rng
        self.content = rng.randbytes(size)
        target.disk.write(self.content)
        self.uri = node.login(proxy.url, *SMALL_PDUS, *PATIENT, *options)[1]

    def check_reads(self, request=128 * KIB, depth=4):
        offsets = range(0, len(self.content), request)
        buffers = {offset: nbd.Buffer(request) for offset in offsets}
        self._run(lambda handle, offset: handle.aio_pread(buffers[offset], offset), offsets, depth)
        for offset, buffer in buffers.items():
            assert buffer.to_bytearray() == self.content[offset:offset + request], offset

    def check_writes(self, request=128 * KIB, depth=4):
        self.content = self.rng.randbytes(len(self.content))

        def write(handle, offset):
            data = bytearray(self.content[offset:offset + request])
            return handle.aio_pwrite(nbd.Buffer.from_bytearray(data), offset)

        self._run(write, range(0, len(self.content), request), depth)
        assert self.target.disk.read(0, len(self.content)) == self.content

    def _run(self, start, offsets, depth):
        with connected(self.uri) as handle:
            cookies = []
            for offset in offsets:
                cookies.append(start(handle, offset))
                while handle.aio_in_flight() >= depth:
                    handle.poll(1000)
            while handle.aio_in_flight():
                handle.poll(1000)
            assert all(handle.aio_command_completed(cookie) for cookie in cookies)

    def status(self):
        return self.node.json("status", self.proxy.url)

    def counters(self):
        return self.status()["counters"]

    def snacks(self, kind):
        return self.proxy.pdus(Op.SNACK, snack_type=kind)

    def sessions(self):
        """How many leading logins there were."""
        return len({pdu.connection for pdu in self.proxy.pdus(Op.LOGIN, tsih=0)})


def _passes(exp_stat_sn, stat_sn):
    return 0 < (exp_stat_sn - stat_sn) % 2**32 < 2**31


class _Read:
    def __init__(self, length):
        self.missing, self.intact, self.acknowledged, self.stat_sn = length, set(), 0, None


def check_acknowledgements(connection):
    """Nothing was acknowledged before it had been delivered whole, or asked for after that."""
    reads, by_ttt = {}, {}
    for pdu in connection.pdus:
        read = reads.get(pdu.itt)
        if is_read(pdu):
            reads.setdefault(pdu.itt, _Read(pdu.expected_length))
        elif pdu.op == Op.DATA_IN and read:
            if pdu.fault in (None, "duplicate") and pdu.data_sn not in read.intact:
                read.intact.add(pdu.data_sn)
                read.missing -= len(pdu.data)
            if pdu.acknowledge:
                by_ttt[pdu.ttt] = read
            if pdu.has_status:
                read.stat_sn = pdu.stat_sn
        elif pdu.op == Op.SNACK and pdu.snack_type == DATA_ACK:
            read = by_ttt[pdu.ttt]
            assert (pdu.itt, pdu.run_length) == (NO_TAG, 0)
            assert read.intact >= set(range(pdu.beg_run)), f"{pdu} passes a hole"
            assert read.stat_sn is None or not _passes(pdu.exp_stat_sn, read.stat_sn)
            read.acknowledged = pdu.beg_run
        elif pdu.op == Op.SNACK and pdu.snack_type == DATA_SNACK and read:
            assert pdu.beg_run >= read.acknowledged or pdu.beg_run == pdu.run_length == 0

        if pdu.op <= Op.SNACK:
            held = [read for read in reads.values() if read.missing and read.stat_sn is not None]
            assert not any(_passes(pdu.exp_stat_sn, read.stat_sn) for read in held), pdu
