"""Data through the whole spine, compared with the file behind the target."""

import itertools

import pytest
from rig import KIB, MIB, TIB, faults
from rig.nbd_clients import connected, fio_command, fio_report, verify_options
from rig.pdu import Op
from rig.system import require, wait_until
from rig.target import Disk

SIZE = 2 * MIB
SEGMENTS = {  # segment, first burst, burst
    "tiny": (512, 1024, 4096),
    "odd": (9 * KIB + 4, 20 * KIB, 100 * KIB),
    "large": (256 * KIB, 256 * KIB, MIB),
}
DIGESTS = [("none", "none"), ("crc32c", "crc32c"), ("crc32c", "none"), ("none", "crc32c")]


def copy_both_ways(node, uri, disk, scratch, rng):
    require("nbdcopy", "qemu-img")
    source, copy = scratch / "source", scratch / "copy"
    for tool in (["nbdcopy"], ["qemu-img", "convert", "-n", "-f", "raw", "-O", "raw"]):
        data = bytearray(rng.randbytes(disk.size))
        hole = rng.randrange(disk.size // 2)
        data[hole:hole + 300 * KIB] = bytes(300 * KIB)  # which the tools send as WRITE_ZEROES
        source.write_bytes(data)
        node.execute(*tool, source, uri)
        assert disk.read() == data
        copy.write_bytes(bytes(disk.size))
        node.execute(*tool, uri, copy)
        assert copy.read_bytes() == data


def verify_with_fio(node, uri, disk, **options):
    job = fio_report(node.execute(*fio_command(uri, **verify_options(**options))).stdout)
    assert job["read"]["io_bytes"] > 0
    assert_same_as_file(uri, disk, options.get("offset", 0))


def assert_same_as_file(uri, disk, offset=0):
    with connected(uri) as handle:
        handle.flush()
        assert handle.pread(disk.size - offset, offset) == disk.read(offset)


def key_combinations():
    """CI takes every value of each key against the segment sizes; the soak takes the rest."""
    flags = ["Yes", "No"]
    for (i, transfer), (j, digests), (k, segments) in itertools.product(
            enumerate(itertools.product(flags, flags)), enumerate(DIGESTS), enumerate(SEGMENTS)):
        yield pytest.param(*transfer, digests, segments,
                           id="-".join([*transfer, *digests, segments]),
                           marks=[pytest.mark.soak] if (i + k) % 4 != j else [])


@pytest.mark.parametrize("immediate, initial_r2t, digests, segments", key_combinations())
def test_key_combinations(node, make_tgt, make_proxy, scratch, rng, immediate, initial_r2t,
                          digests, segments):
    segment, first_burst, burst = SEGMENTS[segments]
    keys = {"ImmediateData": immediate, "InitialR2T": initial_r2t, "FirstBurstLength": first_burst,
            "MaxBurstLength": burst, "MaxRecvDataSegmentLength": segment}
    tgt = make_tgt(luns={1: Disk(SIZE // 4 * 3)},
                   keys={**keys, "MaxXmitDataSegmentLength": segment, "MaxOutstandingR2T": 4})
    proxy = make_proxy(tgt, record=False)
    uri = node.login(proxy.url, "--header-digest", digests[0], "--data-digest", digests[1])[1]
    copy_both_ways(node, uri, tgt.disk, scratch, rng)
    verify_with_fio(node, uri, tgt.disk)

    connection = proxy.connections[-1]
    assert {name: connection.granted[name] for name in keys} == {
        name: str(value) for name, value in keys.items()}
    assert connection.digests == tuple(digest == "crc32c" for digest in digests)
    assert [opened.closed_by for opened in proxy.connections if "TargetName" in opened.offered] == [
        None]


def test_a_disk_of_4096_byte_blocks(node, make_tgt, scratch, rng):
    tgt = make_tgt(luns={1: Disk(SIZE, block_size=4096)})
    uri = node.login(tgt.url)[1]
    copy_both_ways(node, uri, tgt.disk, scratch, rng)
    verify_with_fio(node, uri, tgt.disk, bsrange="512-20k")


def test_lun_257_is_not_lun_1(node, make_tgt, scratch, rng):
    tgt = make_tgt(luns={1: Disk(SIZE), 257: Disk(SIZE)})
    uri = node.login(tgt.url)[257]
    copy_both_ways(node, uri, tgt.luns[257], scratch, rng)
    verify_with_fio(node, uri, tgt.luns[257])
    assert tgt.luns[1].allocated() == 0


def test_the_far_end_of_three_tebibytes(node, make_tgt, rng):
    tgt = make_tgt(luns={1: Disk(3 * TIB)})
    uri = node.login(tgt.url)[1]
    with connected(uri) as disk:
        assert disk.get_size() == 3 * TIB
        for offset in (2 * TIB - MIB // 2, 3 * TIB - MIB):  # the first spans block 2^32
            data = rng.randbytes(MIB)
            disk.pwrite(data, offset)
            assert tgt.disk.read(offset, MIB) == data
            assert disk.pread(MIB, offset) == data
    verify_with_fio(node, uri, tgt.disk, offset=3 * TIB - SIZE, size=SIZE)
    node.execute("qemu-io", "-f", "raw", "-c", f"write -P 0x5a {3 * TIB - 1000} 1000", uri)
    assert tgt.disk.read(3 * TIB - 1000) == b"\x5a" * 1000
    assert tgt.disk.allocated() < 2 * SIZE


def test_istgt(node, make_istgt, scratch, rng):
    istgt = make_istgt(disk=Disk(SIZE))
    uri = node.login(istgt.url)[0]
    copy_both_ways(node, uri, istgt.disk, scratch, rng)
    verify_with_fio(node, uri, istgt.disk)


@pytest.mark.parametrize("loops", [2, pytest.param(40, marks=pytest.mark.soak)])
def test_a_cut_every_few_hundred_commands(node, tgt, make_proxy, loops):
    proxy = make_proxy(tgt, record=False)
    uri = node.login(proxy.url)[1]
    rules = [proxy.on(Op.COMMAND, faults.cut, every=300),
             proxy.on(Op.DATA_OUT, faults.cut_within, every=1500),
             proxy.on(Op.DATA_IN, faults.cut_within, every=1700)]
    verify_with_fio(node, uri, tgt.disk, bsrange="4k-32k", loops=loops)
    assert rules[0].hits >= 8 and all(rule.hits for rule in rules)


def test_the_target_restarts_under_fio(node, tgt, make_proxy):
    proxy = make_proxy(tgt, record=False)
    uri = node.login(proxy.url)[1]
    stalls = proxy.on(Op.COMMAND, faults.stall, every=150, times=2)
    fio = node.spawn(*fio_command(uri, **verify_options()))
    for restarts in (1, 2):
        wait_until(lambda: stalls.hits == restarts, "fio to be caught in mid-run")
        tgt.stop()
        proxy.cut()
        tgt.start()
    output, errors = fio.communicate()
    assert fio.returncode == 0, errors
    fio_report(output)
    assert_same_as_file(uri, tgt.disk)
