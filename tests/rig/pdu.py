"""iSCSI PDUs (RFC 7143 11), written apart from the codec under test."""

import ctypes
import enum
from typing import NamedTuple

HEADER_SIZE = 48
NO_TAG = 0xFFFFFFFF

_crc32_iscsi = ctypes.PyDLL("libisal.so.2").crc32_iscsi
_crc32_iscsi.argtypes = [ctypes.c_char_p, ctypes.c_int, ctypes.c_uint]
_crc32_iscsi.restype = ctypes.c_uint


def crc32c(data):
    return _crc32_iscsi(bytes(data), len(data), 0xFFFFFFFF) ^ 0xFFFFFFFF


def digest(data):
    return crc32c(data).to_bytes(4, "little")


def encode_keys(keys):
    return b"".join(f"{name}={value}\0".encode() for name, value in keys.items())


def decode_keys(text):
    pairs = bytes(text).decode(errors="replace").split("\0")
    return dict(pair.partition("=")[::2] for pair in pairs if pair)


class Op(enum.IntEnum):
    NOP_OUT = 0x00
    COMMAND = 0x01
    TMF = 0x02
    LOGIN = 0x03
    TEXT = 0x04
    DATA_OUT = 0x05
    LOGOUT = 0x06
    SNACK = 0x10
    NOP_IN = 0x20
    RESPONSE = 0x21
    TMF_RESPONSE = 0x22
    LOGIN_RESPONSE = 0x23
    TEXT_RESPONSE = 0x24
    DATA_IN = 0x25
    LOGOUT_RESPONSE = 0x26
    R2T = 0x31
    ASYNC = 0x32
    REJECT = 0x3F


class Digests(NamedTuple):
    header: bool = False
    data: bool = False


class _Field:
    """A big-endian number in the header, or the bits of one that `mask` selects."""

    def __init__(self, offset, size=4, mask=None):
        self.size, self.span = size, slice(offset, offset + size)
        self.mask = mask or (1 << 8 * size) - 1
        self.shift = (self.mask & -self.mask).bit_length() - 1

    def __get__(self, pdu, owner=None):
        if pdu is None:
            return self
        return (int.from_bytes(pdu.header[self.span], "big") & self.mask) >> self.shift

    def __set__(self, pdu, value):
        others = int.from_bytes(pdu.header[self.span], "big") & ~self.mask
        merged = others | (value << self.shift) & self.mask
        pdu.header[self.span] = merged.to_bytes(self.size, "big")


class Pdu:
    """Pdu(Op.R2T, itt=7, final=1). Fields have the RFC's names; which apply depends on `op`."""

    op = _Field(0, 1, 0x3F)
    immediate = _Field(0, 1, 0x40)
    flags = _Field(1, 1)
    final = transit = _Field(1, 1, 0x80)
    reads = acknowledge = continues = _Field(1, 1, 0x40)
    writes = _Field(1, 1, 0x20)
    has_status = _Field(1, 1, 0x01)
    csg, nsg = _Field(1, 1, 0x0C), _Field(1, 1, 0x03)
    function = logout_reason = _Field(1, 1, 0x7F)
    snack_type = _Field(1, 1, 0x0F)
    response = reject_reason = _Field(2, 1)
    status = _Field(3, 1)
    lun, isid, tsih = _Field(8, 8), _Field(8, 6), _Field(14, 2)
    itt = _Field(16)
    ttt = expected_length = referenced_tag = snack_tag = _Field(20)
    cid = _Field(20, 2)
    cmd_sn = stat_sn = _Field(24)
    exp_stat_sn = exp_cmd_sn = _Field(28)
    max_cmd_sn = ref_cmd_sn = _Field(32)
    scsi_op = _Field(32, 1)
    data_sn = r2t_sn = exp_data_sn = _Field(36)
    login_status = _Field(36, 2)
    async_event = _Field(36, 1)
    parameter1, parameter2, parameter3 = _Field(38, 2), _Field(40, 2), _Field(42, 2)
    time2wait, time2retain = _Field(40, 2), _Field(42, 2)
    offset = beg_run = _Field(40)
    residual = desired_length = run_length = _Field(44)

    def __init__(self, op=0, data=b"", ahs=b"", **fields):
        self.header = bytearray(HEADER_SIZE)
        self.op, self.data, self.ahs = op, data, ahs
        for name, value in fields.items():
            assert isinstance(getattr(Pdu, name), _Field), name
            setattr(self, name, value)

    @staticmethod
    def wire_size(header, digests):
        """The length of the whole PDU that starts with these 48 bytes."""
        length = int.from_bytes(header[5:8], "big")
        data = length + -length % 4 + 4 * digests.data if length else 0
        return HEADER_SIZE + 4 * header[4] + 4 * digests.header + data

    @classmethod
    def decode(cls, wire, digests=Digests()):
        """Takes exactly one PDU. Its digests are not checked: see digests_ok()."""
        pdu = cls.__new__(cls)
        header_end = HEADER_SIZE + 4 * wire[4]
        start = header_end + 4 * digests.header
        pdu.header = bytearray(wire[:HEADER_SIZE])
        pdu.ahs = wire[HEADER_SIZE:header_end]
        pdu.data = wire[start:start + int.from_bytes(wire[5:8], "big")]
        pdu.wire, pdu.digests = wire, digests
        return pdu

    @classmethod
    def read(cls, stream, digests=Digests()):
        """The next PDU of a buffered binary stream, or None at its end."""
        header = stream.read(HEADER_SIZE)
        if len(header) < HEADER_SIZE:
            return None
        size = cls.wire_size(header, digests)
        wire = header + stream.read(size - HEADER_SIZE)
        return cls.decode(wire, digests) if len(wire) == size else None

    def encode(self, digests=Digests()):
        lengths = bytes([len(self.ahs) // 4]) + len(self.data).to_bytes(3, "big")
        header = bytes(self.header[:4] + lengths + self.header[8:] + self.ahs)
        data = bytes(self.data) + bytes(-len(self.data) % 4)
        return b"".join([header, digest(header) if digests.header else b"",
                         data, digest(data) if digests.data and data else b""])

    def digests_ok(self):
        """Whether a decoded PDU came with the right digests, and zeros for padding."""
        return self.encode(self.digests) == self.wire

    @property
    def from_target(self):
        return bool(self.header[0] & 0x20)

    @property
    def cdb(self):
        return bytes(self.header[32:])

    @property
    def keys(self):
        return decode_keys(self.data)

    def __repr__(self):
        name = next((op.name for op in Op if op == self.op), hex(self.op))
        words = self.header[20:].hex(" ", 4)
        return (f"<{name} {self.header[1:4].hex(' ')} itt={self.itt:08x} [{words}]"
                f" data={len(self.data)}>")
