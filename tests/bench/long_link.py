"""Speed over a link with a round trip of 1 ms and of 20 ms."""

from functools import partial

from rig import KIB, MIB
from rig.slow_link import SlowLink
from rig.target import Disk
from rig.tgt import LARGE_TRANSFERS, Tgt

from .clean_link import WORK
from .figures import against, alternate, print_table, ratios, spread
from .stage import DISK_SIZE, NO_DIGESTS, SERVERS, TGT_THREADS, Stage
from .terms import Terms

RAMP = "400ms"  # for TCP's slow start
MEASURED_PART = 0.8  # of a run, which with the default length leaves room for that
# Otherwise tgtd maps and unmaps the buffer of each large command, and is slower than the link.
KEEP_FREED_MEMORY = {"GLIBC_TUNABLES": f"glibc.malloc.mmap_threshold={32 * MIB}:"
                                       f"glibc.malloc.trim_threshold={256 * MIB}"}
# tgtd sends only while its socket polls as writable, which Linux says up to this part of the buffer.
TGT_BUFFER_USE = 2 / 3
SIZES = {"4k": 4 * KIB, "1m": MIB}
WRITES = {name: work for name, work in WORK.items() if "write" in name}


def window_bound(options, terms, round_trip, send_buffer):
    """The most IOPS that the link allows if neither end takes any time, and what sets that."""
    size, writes = SIZES[options["bs"]], "write" in options["rw"]
    trips = terms.write_trips[size] if writes else 1
    per_round_trip = {
        "depth" if trips == 1 else f"depth / {trips} trips": options["iodepth"] / trips,
        "command window": terms.command_window / trips,
        "send buffer": send_buffer * (1 if writes else TGT_BUFFER_USE) / size}
    limit = min(per_round_trip, key=per_round_trip.get)
    return per_round_trip[limit] / round_trip, limit


def _connect(stage, plan, milliseconds, keys, servers):
    """Returns a link, a tgt at its far end, and the servers that are logged in over it."""
    link = stage.serve(SlowLink(stage.folder("link"), milliseconds / 1000))
    with link.far():
        tgt = stage.serve(Tgt(stage.folder("tgt"), luns={1: Disk(DISK_SIZE, path=plan.disk)},
                              keys={**keys, **NO_DIGESTS}, threads=TGT_THREADS,
                              env=KEEP_FREED_MEMORY))
    with link.near():
        return link, tgt, {name: serve(stage, tgt) for name, serve in servers.items()}


def _compare(plan, title, milliseconds, keys, work, beside=None):
    """`beside` names further servers, whose IOPS get a column each."""
    rows, beside = [], beside or {}
    with Stage() as stage:
        link, tgt, servers = _connect(stage, plan, milliseconds, keys, SERVERS)
        with link.far():
            terms = Terms(Stage.holdfast, tgt)
        round_trip = link.measure_round_trip()
        for name, (options, *_) in work.items():
            theirs, ours, *others = (figures["iops"] for figures in alternate(min(plan.rounds, 3), {
                who: partial(server.fio, plan.seconds * MEASURED_PART, ramp_time=RAMP, **options)
                for who, server in {**servers, **beside}.items()}).values())
            bound, limit = window_bound(options, terms, round_trip, link.send_buffer())
            rows.append([name, spread(theirs), spread(ours), against(ratios(ours, theirs), at_least=1),
                         f"{bound:,.0f} ({limit})",
                         against([iops / bound for iops in ours], at_least=0.9),
                         *map(spread, others)])
    print_table(f"A round trip of {milliseconds} ms, measured as {round_trip * 1000:.2f}: {title}",
                ["Work", "qemu-nbd IOPS", "Our IOPS", "Ratio", "The window allows", "Filled",
                 *beside], rows)


def delay(plan):
    """Holdfast and qemu-nbd with a round trip of 1 ms and of 20 ms"""
    with Stage() as stage:
        # At 1 ms the window allows more than a small machine can do. This shows how much it can.
        *_, undelayed = _connect(stage, plan, 0, LARGE_TRANSFERS,
                                 {"Our IOPS without delay": Stage.holdfast})
        _compare(plan, "tgt with large bursts", 1, LARGE_TRANSFERS, WORK, undelayed)
    _compare(plan, "tgt with large bursts", 20, LARGE_TRANSFERS, WORK)
    _compare(plan, "tgt with its default keys", 20, {}, WRITES)
