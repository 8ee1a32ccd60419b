"""Stories for fuzz_session.c, which between them bring a session into each of its states."""

import struct

(SERVE, ACCEPT, PDU, BYTES, CUT, WAIT, STALL, READ, WRITE, MANAGE, TEXT, RESIZE, LOGOUT,
 FAIL) = range(14)
DAMAGED, KEEPS_STAT_SN, UNACKNOWLEDGING = 2, 4, 8
NO_TASK = 0xFF


def text(*pairs):
    return "".join(pair + "\0" for pair in pairs).encode()


def piece(data):
    return struct.pack(">H", len(data)) + data


def step(kind, argument=0):
    return bytes([argument << 4 | kind])


def pdu(opcode, flags=0x80, codes=0, request=0, ttt=-1, skew=0, words=(0, 0, 0), tail=piece(b""),
        options=0):
    """`request` counts back among the initiator's of the kind answered; `codes` is bytes 2 and 3."""
    fields = struct.pack(">BBHBbbb3I", opcode, flags, codes, request, ttt, skew, 8, *words)
    return step(PDU, options) + fields + tail


def data_in(number, flags=0, options=0, request=0):
    return pdu(0x25, flags, request=request, ttt=1, words=(number, number * 1024, 0),
               tail=struct.pack(">H", 1024), options=options | (0 if flags & 1 else KEEPS_STAT_SN))


def r2t(number, offset, request=0):
    return pdu(0x31, request=request, ttt=number, words=(number, offset, 2048),
               options=KEEPS_STAT_SN)


def response(count=0, **fields):
    return pdu(0x21, words=(count, 0, 0), **fields)


def reject(reason, opcode):
    return pdu(0x3F, codes=reason << 8, request=(opcode ^ 1) << 4, tail=b"")


def event(code, data=b""):
    return pdu(0x32, request=NO_TASK, words=(code << 24 | 1, 1 << 16 | 5, 0), tail=piece(data))


def stories():
    sense = piece(piece(bytes.fromhex("70 00 06 00000000 0a 00000000 2900 00000000")))
    read, write, serve = step(READ, 6), step(WRITE, 12), step(SERVE)
    done, logged_out = pdu(0x22), pdu(0x26, words=(0, 1 << 16 | 5, 0))
    yield read, data_in(0), data_in(1, 0xC0), data_in(2, 0x81), step(LOGOUT), logged_out
    yield read, data_in(0, options=DAMAGED), data_in(2, 0xC0), response(3), data_in(0), data_in(1)
    yield read, data_in(0), step(WAIT, 8), step(WAIT, 8), data_in(1), data_in(2, 0x81, DAMAGED)
    yield write, r2t(0, 2048), r2t(2, 4096), r2t(1, 2048), response(codes=2, tail=sense)
    yield write, step(STALL), r2t(0, 2048), response(), step(STALL)
    yield read, write, response(skew=1), response(request=1, skew=-1)
    for reason in 2, 4, 6, 12:
        yield write, reject(reason, 1), reject(reason, 5), response(options=UNACKNOWLEDGING)
        yield (step(MANAGE), step(TEXT), reject(reason, 2), reject(reason, 4), step(LOGOUT),
               reject(reason, 6))
    yield read, data_in(1), reject(3, 7), step(WAIT, 8), pdu(0x20), response(3), done
    yield read, data_in(1), (step(WAIT, 8) + pdu(0x20)) * 10, response(3)
    yield read, data_in(1), step(CUT), serve
    yield read, data_in(0), step(CUT), serve, done, data_in(1), data_in(2, 0x81)
    yield write, step(CUT), step(ACCEPT), pdu(0x23, 0, words=(0x020A << 16, 0, 0)), serve
    for code in range(4):
        answer = pdu(0x26, codes=code << 8, words=(0, 5, 0))
        yield read, write, step(CUT, 1), step(WAIT, 8), answer, done, r2t(0, 2048), serve
    yield write, step(WAIT, 10), pdu(0x22, codes=0xFF00), step(WAIT, 8), done, step(WAIT, 13), serve
    yield read, write, step(MANAGE, 3), done, step(MANAGE, 5), done, serve
    yield write, step(MANAGE, 3), step(CUT), serve, done
    yield step(TEXT), pdu(0x24, 0x40, ttt=1, tail=piece(b"A=")), pdu(0x24, tail=piece(text("b")))
    yield (read, data_in(1), step(RESIZE), pdu(0x24, tail=piece(text("MaxRecvDataSegmentLength=512"))),
           response(3), step(WAIT, 8), response(3, ttt=1))
    for code in range(6):
        yield read, event(code, sense[2:]), logged_out, step(WAIT, 9), serve
    yield step(WAIT, 11), pdu(0x20), pdu(0x20, request=NO_TASK, ttt=1, options=KEEPS_STAT_SN)
    yield (write, step(FAIL), step(ACCEPT),
           pdu(0x23, 0, words=(0x0101 << 16, 0, 0), tail=piece(text("TargetAddress=localhost"))), serve)
    yield read, step(BYTES) + piece(b"\x25\x81\0\0\0\0\2\0" + bytes(60)), step(CUT), serve


def session_seeds():
    yield b"\x40" + step(SERVE) + step(TEXT) + pdu(0x24) + step(LOGOUT) + pdu(0x26)
    # Levels 0, 1 and 2, and level 2 with two connections.
    for variant in 0x00, 0x85, 0x26, 0x1E:
        for story in stories():
            yield bytes([variant]) + step(SERVE) + b"".join(story)
