"""tshark, an independent decoder, reads our traffic with tgt."""

import struct

from rig import KIB
from rig.nbd_clients import connected
from rig.pdu import Op
from rig.system import require, run, wait_until


def write_capture(path, segments):
    """Wraps (connection number, from the target, bytes) in IPv4 and TCP, as a pcap file."""
    sent = {}
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for number, inbound, payload in segments:
            ports = (3260, 40000 + number) if inbound else (40000 + number, 3260)
            sequence = sent.get(ports, 0)
            sent[ports] = sequence + len(payload)
            tcp = struct.pack(">HHIIBBH4x", *ports, sequence, sent.get(ports[::-1], 0), 0x50, 0x18,
                              65535)
            size = 40 + len(payload)
            ip = struct.pack(">BxH4xBB2xII", 0x45, size, 64, 6, 0x7F000001, 0x7F000001)
            file.write(struct.pack("<4I", 0, 0, size, size) + ip + tcp + payload)


def decode(path, segments):
    """tshark's verdict on each PDU."""
    write_capture(path, segments)
    return run("tshark", "-n", "-r", path, "-V", "-O", "iscsi,scsi").stdout.split("\nFrame ")


def test_no_malformed_pdu_and_no_bad_digest(node, make_tgt, make_proxy, scratch, rng):
    require("tshark")
    proxy = make_proxy(make_tgt(chap=("alice", "initiator-secret"), keys={"InitialR2T": "No"}))
    url = proxy.url.replace("://", "://alice%initiator-secret@")
    node.run("discover", proxy.portal)
    uri = node.login(url, "--header-digest", "crc32c", "--data-digest", "crc32c", "--ping-interval",
                     "0.1", "--set", "MaxRecvDataSegmentLength=16384")[1]
    with connected(uri) as disk:
        disk.pwrite(rng.randbytes(256 * KIB), 512)
        disk.flush()
        disk.pread(128 * KIB, 0)
    wait_until(lambda: proxy.pdus(Op.NOP_IN), "a ping")
    node.run("reset", proxy.lun_url())
    node.run("logout", proxy.url)

    pdus = proxy.pdus()
    ours = {pdu.op for pdu in pdus if not pdu.from_target}
    assert ours == {Op.LOGIN, Op.TEXT, Op.COMMAND, Op.DATA_OUT, Op.NOP_OUT, Op.TMF, Op.LOGOUT}
    segments = [(pdu.connection.number, pdu.from_target, pdu.wire) for pdu in pdus]

    # A last PDU with one wrong bit shows that tshark would notice.
    write = next(pdu for pdu in pdus if pdu.op == Op.DATA_OUT)
    damaged = write.wire[:-5] + bytes([write.wire[-5] ^ 1]) + write.wire[-4:]
    *frames, control = decode(scratch / "pcap", [*segments, (write.connection.number, 0, damaged)])
    assert "Bad CRC32" in control

    assert len(frames) == len(pdus)
    for pdu, frame in zip(pdus, frames):
        assert "\niSCSI (" in frame
        if not pdu.from_target:
            assert "Malformed" not in frame and "Bad CRC32" not in frame, frame
            assert frame.count("Good CRC32") == pdu.digests.header + (pdu.digests.data
                                                                      and bool(pdu.data)), frame
