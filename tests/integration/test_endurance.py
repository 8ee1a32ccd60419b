"""Mixed faults under verified I/O: no wrong byte, and neither memory nor descriptors pile up."""

import os
import time
from pathlib import Path

import nbd
import pytest

from rig import KIB, MIB, faults
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk

SOAK_SECONDS = int(os.environ.get("HOLDFAST_SOAK_SECONDS", 1800))
DISK_SIZE = 8 * MIB
REGION = 256 * KIB
BATCH = 12
BATCH_PERIOD = 0.25
BATCHES_BETWEEN_OUTAGES = 40
STALL_SECONDS = 160
MEMORY_SLACK = 1 * MIB
QUICK_RECOVERY = ["--ping-interval", 1, "--ping-timeout", 3, "--command-timeout", 10,
                  "--recovery-timeout", 5]
NOISE = [  # what, on which PDUs, how often
    (faults.damage_data, Op.DATA_IN, 1 / 200),
    (faults.damage_data, Op.DATA_OUT, 1 / 500),
    (faults.duplicate, Op.DATA_IN, 1 / 500),
    (faults.drop, Op.DATA_IN, 1 / 2000),
    (faults.drop, Op.RESPONSE, 1 / 2000),
    (faults.drop, Op.R2T, 1 / 2000),
    (faults.damage_header, None, 1 / 10000),
    (faults.cut_within, None, 1 / 5000),
]


class Workload:
    """Random requests in batches, each in a region of its own, checked against a model disk."""

    def __init__(self, uri, rng):
        self.model = bytearray(DISK_SIZE)
        self.requests = self.verified = 0
        self._rng, self._pending = rng, []
        self._client = nbd.NBD()
        self._client.connect_uri(uri)

    def submit(self):
        for region in self._rng.sample(range(0, DISK_SIZE, REGION), BATCH):
            unit = self._rng.choice([1, 512, 4096, 4096])
            length = unit * self._rng.randint(1, self._rng.choice([8 * KIB, REGION]) // unit)
            offset = region + unit * self._rng.randint(0, (REGION - length) // unit)
            self._pending.append(self._start(offset, length))
        self._pending.append((self._client.aio_flush(), None, None))
        self._client.poll(0)

    def finish(self):
        for cookie, offset, buffer in self._pending:
            while not self._client.aio_command_completed(cookie):
                assert self._client.poll(STALL_SECONDS * 1000), "I/O has stopped"
            if buffer is not None:
                is_right = buffer == self.model[offset:offset + len(buffer)]
                assert is_right, f"wrong bytes in a read of {len(buffer)} at {offset}"
                self.verified += len(buffer)
        self.requests += len(self._pending)
        self._pending = []

    def close(self):
        self._client.shutdown()

    def _start(self, offset, length):
        kind = self._rng.choices(["read", "write", "zero"], [10, 8, 1])[0]
        if kind == "read":
            buffer = bytearray(length)
            return self._client.aio_pread(buffer, offset), offset, buffer
        data = self._rng.randbytes(length) if kind == "write" else bytes(length)
        self.model[offset:offset + length] = data
        if kind == "zero":
            return self._client.aio_zero(length, offset), None, None
        return self._client.aio_pwrite(data, offset), None, None


def outages(proxy, target, rng):
    def interrupt(*steps):
        for step in steps:
            step()
        time.sleep(rng.uniform(0.1, 6))
        proxy.restore()

    return {
        "cut": proxy.cut,
        "one-sided cut": lambda: proxy.cut(tell_target=False),
        "black hole": lambda: interrupt(proxy.black_hole),
        "closed port": lambda: interrupt(proxy.refuse, proxy.cut),
        "target restart": target.restart,
    }


def private_memory(pid):
    status = dict(line.split(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines()
                  if line.startswith("Rss"))
    return int(status["RssAnon"].split()[0]) * KIB


def descriptors(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


def endure(node, target, proxy, rng, seconds, batches_between_outages, *options):
    """Returns the private memory of the login's process after each batch."""
    node.env["ASAN_OPTIONS"] += ":quarantine_size_mb=1"  # or freed memory would look like growth
    uri = node.login(proxy.url, "--connections", 2, *QUICK_RECOVERY, *options)[1]
    (pid,) = node.pids("holdfast")
    workload = Workload(uri, rng)
    granted = int(proxy.connections[0].granted.get("MaxConnections", 1))
    wait_until(lambda: len(proxy.open_connections()) == granted)
    first_descriptors = descriptors(pid)
    for action, match, chance in NOISE:
        proxy.on(match or (lambda pdu: pdu.connection.logged_in), action, chance=chance)

    kinds = outages(proxy, target, rng)
    memory, struck, end = [], [], time.monotonic() + seconds
    while time.monotonic() < end or len(struck) < len(kinds):
        workload.submit()
        if (len(memory) + 1) % batches_between_outages == 0:
            struck.append(list(kinds)[len(struck) % len(kinds)])
            kinds[struck[-1]]()
        workload.finish()
        memory.append(private_memory(pid))
        time.sleep(BATCH_PERIOD)

    proxy.clear_rules()
    workload.submit()
    workload.finish()
    wait_until(lambda: descriptors(pid) == first_descriptors, f"{first_descriptors} descriptors")
    print(f"{workload.requests} requests, {workload.verified // MIB} MiB of reads verified, "
          f"{len(struck)} outages, {len(proxy.connections)} connections, {dict(proxy.faults)}, "
          f"{proxy.counts[Op.SNACK]} SNACKs, {proxy.counts[Op.TMF]} TMFs, "
          f"{first_descriptors} descriptors before and after")
    workload.close()
    node.run("logout", proxy.url)
    is_right = target.disk.read() == workload.model
    assert is_right, "the target's file differs from what was written"
    return memory


def assert_flat(memory):
    third = len(memory) // 3
    peaks = [max(memory[start:start + third]) for start in (0, third, 2 * third)]
    print(f"peak private memory in each third: {[peak // KIB for peak in peaks]} KiB")
    assert peaks[2] <= peaks[1] + MEMORY_SLACK


@pytest.fixture(params=["tgt", pytest.param("lio", marks=pytest.mark.guest)])
def target(request):
    make = request.getfixturevalue(f"make_{request.param}")
    return make(luns={1: Disk(DISK_SIZE, thin=True)})


def test_each_outage_once(node, target, make_proxy, rng):
    proxy = make_proxy(target)
    proxy.on(Op.DATA_IN, faults.damage_data, skip=40)
    endure(node, target, proxy, rng, seconds=0, batches_between_outages=3)
    assert proxy.faults["damage_data"] > 0 and len(proxy.connections) > 4


@pytest.mark.soak
def test_half_an_hour(node, target, make_proxy, rng):
    proxy = make_proxy(target, record=False)
    assert_flat(endure(node, target, proxy, rng, SOAK_SECONDS, BATCHES_BETWEEN_OUTAGES))


@pytest.mark.soak
@pytest.mark.mended_lio
def test_half_an_hour_at_level_2(node, make_lio, make_proxy, rng):
    lio = make_lio(luns={1: Disk(DISK_SIZE, thin=True)}, erl=2)
    proxy = make_proxy(lio, record=False)
    memory = endure(node, lio, proxy, rng, SOAK_SECONDS, BATCHES_BETWEEN_OUTAGES, "--erl", 2)
    assert proxy.counts[Op.TMF] > 0
    assert_flat(memory)
