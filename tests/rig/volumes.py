"""Reading what LVM, LUKS and md have stored in a target's backing file, with no kernel's help.
Each function gives the volume inside as a Disk of its own."""

import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from . import KIB, MIB
from .target import Disk

SECTOR = 512
MD_SUPERBLOCK, MD_IN_SYNC = 4 * KIB, (1 << 64) - 1


def _inner(disk, data):
    path = disk.path.with_name(disk.path.name + ".inner")
    path.write_bytes(data)
    return Disk(len(data), path=path)


def first_logical_volume(disk):
    return _inner(disk, disk.read(MIB))


def decrypted(disk, volume_key):
    """Of storage_tools.LUKS_FORMAT with sectors of 4 KiB: aes-xts-plain64."""
    data = disk.read(MIB)
    return _inner(disk, b"".join(
        Cipher(algorithms.AES(volume_key), modes.XTS(struct.pack("<Q8x", start // SECTOR)))
        .decryptor().update(data[start:start + 4 * KIB]) for start in range(0, len(data), 4 * KIB)))


def mirrored(*halves):
    """Asserts that both were stopped together, in sync, and hold the same bytes."""
    states = set()
    for half in halves:
        superblock = half.read(MD_SUPERBLOCK, 256)
        (data_offset,) = struct.unpack_from("<Q", superblock, 128)
        events, resync_offset = struct.unpack_from("<QQ", superblock, 200)
        assert resync_offset == MD_IN_SYNC, "the array is marked dirty"
        states.add((events, half.read(data_offset * SECTOR)))
    assert len(states) == 1, "the halves differ"
    return _inner(halves[0], states.pop()[1])
