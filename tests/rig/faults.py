"""What a proxy's rule can do to a PDU. An action is given the PDU in place of its being sent, and
passes on what it likes through `pdu.flow`."""

from .pdu import HEADER_SIZE


def _flip(pdu, position):
    wire = bytearray(pdu.wire)
    wire[position] ^= 0x55
    pdu.flow.send(wire)


def damage_data(pdu):
    """Changes a byte of the data, and leaves the digest. Rules skip PDUs that have no data."""
    _flip(pdu, HEADER_SIZE + len(pdu.ahs) + 4 * pdu.digests.header + len(pdu.data) // 2)


def damage_header(pdu):
    """Changes a byte of the task tag, and leaves the digest."""
    _flip(pdu, 19)


def drop(pdu):
    """Loses the PDU."""


def duplicate(pdu):
    pdu.flow.send(pdu.wire * 2)


def cut(pdu):
    """Resets the connection, and loses the PDU."""
    pdu.connection.cut()


def cut_after(pdu):
    pdu.flow.send(pdu.wire)
    pdu.connection.cut()


def cut_within(pdu):
    """Resets the connection after half of the PDU's bytes."""
    pdu.flow.send(pdu.wire[:len(pdu.wire) // 2])
    pdu.connection.cut()


def hold(pdu):
    """Keeps this PDU until release(). Later ones overtake it, but a close does not."""
    pdu.flow.held.append(pdu.wire)


def stall(pdu):
    """Keeps this PDU and all that follows it in its direction, a close too, until release()."""
    pdu.flow.stall()
    pdu.flow.send(pdu.wire)


def black_hole(pdu):
    """As stall, in both directions."""
    pdu.connection.black_hole()
    pdu.flow.send(pdu.wire)


def edit(**fields):
    """Returns an action that sets header fields or `data`, and sends the PDU with good digests."""

    def edited(pdu):
        copy = type(pdu).decode(pdu.wire, pdu.digests)
        for name, value in fields.items():
            setattr(copy, name, value)
        pdu.flow.send(copy.encode(pdu.digests))

    return edited
