"""Writes each fuzz target's first inputs: python3 -m fuzz.seeds FOLDER, from tests/."""

import hashlib
import json
import struct
import sys
from pathlib import Path

from .session_seeds import piece, session_seeds, text

OPERATIONAL = text(
    "HeaderDigest=CRC32C", "DataDigest=CRC32C", "MaxRecvDataSegmentLength=0x2000",
    "MaxConnections=1", "InitialR2T=Yes", "ImmediateData=No", "MaxBurstLength=512",
    "FirstBurstLength=Irrelevant", "DefaultTime2Wait=2", "DefaultTime2Retain=0",
    "MaxOutstandingR2T=1", "DataPDUInOrder=NotUnderstood", "DataSequenceInOrder=Reject",
    "ErrorRecoveryLevel=1", "TaskReporting=FastAbort,RFC3720", "OFMarkInt=1~2", "X-a=b")
RECORDS = text("TargetName=iqn.2026-01.test:a", "TargetAddress=127.0.0.1:3260,1",
               "TargetAddress=[fe80::1%eth0]:1,2", "TargetName=é /", "TargetAddress=0.0.0.0,3",
               "TargetAddress=[::1]", "TargetAddress=localhost:1,65535")
URL = "iscsi://u%secret@[::1]:1/iqn.a%3Ab/257?target_user=v&target_password=w&data_digest=none"
OPTIONS = {"url": URL, "portal": "localhost:1,1", "erl": "1", "set": "MaxBurstLength=0x200",
           "timeout": "2.5", "hold": "forever", "chap-algorithms": "sha256,md5", "bind": "lo",
           "read-only": "yes", "initiator-name": "iqn.a:b", "header-digest": "auto"}


def login_seeds():
    def response(flags, data=b"", status=0):
        return struct.pack(">BH", flags, status) + piece(data)

    rest = response(0x44, OPERATIONAL[:40]) + response(0x04, OPERATIONAL[40:]) + response(0x87)
    for variant in 0, 4, 8, 16:
        yield bytes([variant]) + response(0x81, text("AuthMethod=None", "TargetPortalGroupTag=1")) + rest
    yield b"\0" + response(0, OPERATIONAL) + response(0x81) + response(0x87)
    yield b"\0" + response(0, text("TargetAddress=[::1]:1,1"), 0x0102)
    for number, name in (5, "md5"), (6, "sha1"), (7, "sha256"), (8, "sha3_256"):
        proof = hashlib.new(name, b"\7theirs" + b"\7" * hashlib.new(name).digest_size).hexdigest()
        start = (response(0, text("AuthMethod=CHAP"))
                 + response(0, text(f"CHAP_A={number}", "CHAP_I=0x1", "CHAP_C=0bAQIDBA==")))
        yield b"\1" + start + response(0, status=0x0201)
        yield b"\2" + start + response(0x81, text("CHAP_N=array", f"CHAP_R=0x{proof}")) + rest


def scsi_seeds():
    def page(code, body):
        return struct.pack(">xBH", code, len(body)) + body

    caching = b"\x08\x12\x04" + bytes(17)
    yield bytes.fromhex("70 00 06 00000000 0a 00000000 2a09 00000000")
    yield bytes.fromhex("72 05 2500 00000000")
    yield bytes.fromhex("00 00 06 02 1f 10 00 02") + b"VENDOR  Model           0001"
    yield page(0x00, b"\x00\x80\x83\xb0\xb2")
    yield page(0x80, b" serial ")
    yield page(0x83, b"\1\3\0\x10\x60" + bytes(15) + b"\1\2\0\x08eui64eui" + b"\2\1\0\x0cVENDOR  id-1"
               + b"\3\x08\0\x08iqn.a:b\0" + b"\1\x15\0\4\0\0\0\2")
    for code in 0xB0, 0xB1, 0xB2:
        yield page(code, b"\1" * 60)
    yield struct.pack(">QI4B16x", 1 << 32, 4096, 0, 3, 0xC0, 0)
    yield bytes([31, 0, 0x90, 8]) + bytes(8) + caching
    yield struct.pack(">HxB4x", 26, 0x10) + caching
    yield struct.pack(">I4xQIB3xQIB3x", 36, 0, 8, 1, 8, 8, 0)
    yield struct.pack(">I", 24) + b"".join(struct.pack(">BBH3xB4x", 1, 0, g, 1) for g in (1, 2))
    yield struct.pack(">I4x3Q", 24, 1 << 48, 0x4101 << 48, 0xD2000001 << 32)


def reservation_seeds():
    name = b"iqn.a:b,i,0x800000000001\0\0\0\0"
    port = struct.pack(">BxH", 0x45, len(name)) + name
    status = struct.pack(">Q4xBB4xHI", 1, 3, 5, 1, len(port)) + port
    for query, body in (0, struct.pack(">QQ", 1, 2)), (1, struct.pack(">Q5xB2x", 1, 5)), (3, status * 2):
        yield struct.pack(">BII", query, 7, len(body)) + body
    yield b"\2" + struct.pack(">HBBH2x", 8, 0x0D, 0x81, 0xEA01)


def nbd_seeds():
    def option(code, data=b""):
        return struct.pack(">8sII", b"IHAVEOPT", code, len(data)) + data

    def counted(name):
        return struct.pack(">I", len(name)) + name

    def request(command, length, flags=0, offset=512):
        return struct.pack(">IHHQQI", 0x25609513, flags, command, 1, offset, length)

    context = counted(b"1") + struct.pack(">I", 1) + counted(b"base:allocation")
    ways_in = [option(1, b"257"), option(7, counted(b"1") + b"\0\0"),
               option(3) + option(8) + option(9, context) + option(10, context)
               + option(6, counted(b"1") + b"\0\3\0\1\0\2\0\3") + option(7, counted(b"1") + b"\0\0")]
    requests = [request(0, 4096, 4), request(1, 16, 1) + bytes(16), request(3, 0, offset=0),
                request(4, 4096), request(6, 4096, 2), request(7, 65536, 8),
                request(0, 1 << 20) * 3, request(2, 0, offset=0)]
    for way_in in ways_in:
        for behaviour in 0, 3, 5:
            yield b"".join(bytes([behaviour]) + piece(each)
                           for each in (b"\0\0\0\3" + way_in, *requests))


def control_seeds():
    for message in ({"request": "status", "arguments": {"lun": 1, "keys": ["é", 0.5, None]}},
                    {"result": {"luns": [{}]}},
                    {"error": {"code": 6, "name": "busy", "message": "wait"}, "retry": True}):
        yield json.dumps({"version": 1, **message}).encode()


def configuration_seeds():
    lines = ["# a comment", "[target]", "version = 1", 'secret-file = "/a b" ; why',
             *(f"{name} = {value}" for name, value in OPTIONS.items())]
    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-32":
        yield "\r\n".join(lines).encode(encoding)


NODE_RECORD = b"""# BEGIN RECORD 2.1.8
node.name = iqn.2026-01.test:a
node.tpgt = 1
node.startup = automatic
iface.net_ifacename = lo
iface.transport_name = tcp
iface.initiatorname = <empty>
node.session.auth.authmethod = CHAP
node.session.auth.username = alice
node.session.auth.password = ours
node.session.auth.username_in = array
node.session.auth.password_in = theirs
node.session.auth.chap_algs = SHA256,MD5
node.session.timeo.replacement_timeout = 30
node.session.iscsi.MaxBurstLength = 4096
node.conn[0].address = ::1
node.conn[0].port = 3260
node.conn[0].timeo.noop_out_interval = 0
node.conn[0].iscsi.HeaderDigest = None,CRC32C
"""

FENCE_TEXTS = [
    b"\0totem {\n cluster_name: c\n}\n# x\nnodelist {\n node {\n name: a\n ring0_addr: ::1\n }\n}\n",
    b"\1totem.cluster_name (str) = c\nnodelist.node.1.name (str) = a\n"
    b"nodelist.node.0.ring1_addr (str) = ::1\n",
    b"\2action=off\nplug = a\nkey=0x1\n# x\ndevices=a/1,b/2\naptpl=yes\ndelay=1.5\n",
]

SEEDS = {
    "configuration": configuration_seeds(),
    "control": control_seeds(),
    "fence": FENCE_TEXTS,
    "login": login_seeds(),
    "nbd": nbd_seeds(),
    "open_iscsi": [NODE_RECORD],
    "options": [text(f"{name}={value}") for name, value in OPTIONS.items()],
    "reservation": reservation_seeds(),
    "scsi": scsi_seeds(),
    "send_targets": [bytes([asked]) + RECORDS for asked in range(3)],
    "session": session_seeds(),
    "text": [b"\x23\x87\0\0\0\xff".ljust(48, b"\1") + each
             for each in (OPERATIONAL, RECORDS, text("CHAP_R=0x0aF", "CHAP_C=0bAQI="))],
}

if __name__ == "__main__":
    for target, inputs in SEEDS.items():
        folder = Path(sys.argv[1]) / target
        folder.mkdir(parents=True, exist_ok=True)
        for index, data in enumerate(inputs):
            (folder / f"seed-{index}").write_bytes(data)
