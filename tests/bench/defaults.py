"""Default options on both sides, on targets that accept digests."""

from functools import partial

from rig import MIB
from rig.guest import Guest
from rig.lio import Lio
from rig.target import Disk
from rig.tgt import Tgt

from .clean_link import WORK
from .figures import alternate, print_table, ratios, spread
from .stage import DISK_SIZE, SERVERS, TGT_THREADS, Stage
from .terms import WRITE_SIZES, Terms

RUN_LENGTH = 0.75  # of --seconds, as there are three servers and two targets
LIO_DISK_SIZE = 64 * MIB
LIO_FILLING = 0x68
SHOWN_KEYS = ["ErrorRecoveryLevel", "InitialR2T", "ImmediateData", "FirstBurstLength",
              "MaxBurstLength", "MaxRecvDataSegmentLength"]


def stock_lio(stage, level):
    """LIO with its own keys, but for the level. Its disk is filled, and it ends with its guest."""
    guest = stage.serve(Guest(stage.folder("guest")))
    lio = Lio(guest, luns={1: Disk(LIO_DISK_SIZE)}, erl=level, connections=1,
              keys={"DefaultTime2Wait": 2}).start()
    lio.disk.write(bytes([LIO_FILLING]) * LIO_DISK_SIZE)
    return lio


def _print_terms(title, target):
    columns = []
    for serve in SERVERS.values():
        terms = Terms(serve, target)
        columns.append([*("CRC32C" if used else "None" for used in terms.digests),
                        *(terms.granted.get(key, "-") for key in SHOWN_KEYS),
                        *terms.write_trips.values()])
    names = ["HeaderDigest", "DataDigest", *SHOWN_KEYS,
             *(f"Round trips of a {size} write" for size in WRITE_SIZES)]
    print_table(f"{title}: what the target answered", ["Key", *SERVERS], list(zip(names, *columns)))


def _compare(plan, title, target):
    _print_terms(title, target)
    rows = []
    with Stage() as stage:
        servers = {name: serve(stage, target) for name, serve in SERVERS.items()}
        # Data digests cost the target time too, and qemu-nbd has none. This tells that cost apart.
        servers["no digests"] = stage.holdfast(target, "--header-digest", "none",
                                               "--data-digest", "none")
        for name, (options, *_) in WORK.items():
            theirs, ours, bare = alternate(min(plan.rounds, 3), {
                who: partial(server.fio, plan.seconds * RUN_LENGTH, **options)
                for who, server in servers.items()}).values()
            rows.append([name, spread(theirs["iops"]), spread(ours["iops"]),
                         *(spread(ratios(figures["iops"], theirs["iops"])) for figures in (ours, bare)),
                         spread(ratios(ours["cpu"], theirs["cpu"]))])
    print_table(title, ["Work", "qemu-nbd IOPS", "Our IOPS", "Ratio", "Ratio without digests",
                        "CPU ratio"], rows)


def defaults(plan):
    """Holdfast and qemu-nbd with default options, on tgt and LIO with their default keys"""
    with Stage() as stage:
        tgt = Tgt(stage.folder("tgt"), luns={1: Disk(DISK_SIZE, path=plan.disk)}, threads=TGT_THREADS)
        _compare(plan, "Defaults on tgt, with digests allowed", stage.serve(tgt))
    with Stage() as stage:
        _compare(plan, "Defaults on LIO, under emulation", stock_lio(stage, level=0))
