"""Throughput and pauses through the fault proxy."""

from functools import partial

from rig import MIB, faults
from rig.guest import Guest
from rig.lio import Lio
from rig.nbd_clients import verify_options
from rig.pdu import Op
from rig.proxy import Proxy
from rig.target import Disk

from .figures import against, alternate, print_table, ratios, spread
from .stage import SERVERS, Stage

# Small segments, so that an emulated target sends enough Data-In PDUs to meet many faults.
LIO_READS = ["--size", "64K", "--depth", 8, "--set", "MaxRecvDataSegmentLength=8192",
             "--header-digest", "crc32c", "--data-digest", "crc32c"]


def cuts(plan):
    """the longest pause when tgt's connection is cut every 300 commands"""

    def measure(serve):
        with Stage() as stage:
            proxy = stage.serve(Proxy(stage.tgt(plan.disk), record=False))
            server = serve(stage, proxy)
            rule = proxy.on(Op.COMMAND, faults.cut, every=300)
            figures = server.fio(plan.seconds, **verify_options(bsrange="4k-4k"))
            return {**figures, "cuts": rule.hits}

    results = alternate(min(plan.rounds, 3), {name: partial(measure, serve)
                                              for name, serve in SERVERS.items()})
    print_table("Cuts under fio verify", ["Server", "Cuts in all", "Longest request, ms"], [
        [name, sum(figures["cuts"]),
         against(figures["longest"], at_most=250) if name == "Holdfast"
         else spread(figures["longest"])] for name, figures in results.items()])


def read_from_lio(lio, level, seconds, op=None, action=None, **when):
    with Stage() as stage:
        proxy = stage.serve(Proxy(lio, record=False))
        rule = proxy.on(op, action, **when) if action else None
        report = stage.node().json("bench", proxy.lun_url(), "--erl", level, "--seconds", seconds,
                                   *LIO_READS)
        logins = [login for login in proxy.connections if "TargetName" in login.offered]
        assert logins[0].granted["ErrorRecoveryLevel"] == str(level)
        assert rule is None or rule.hits, "the run met no fault: give it more --seconds"
        return {"rate": report["bytes_per_second"] / MIB, "faults": rule.hits if rule else 0,
                "longest": report["latency_us"]["max"] / 1000, "reconnects": len(logins) - 1}


def damage(plan):
    """LIO at each recovery level, with 1 Data-In in 1,000 damaged, and with a cut"""
    rates, pauses = [], []
    with Stage() as stage:
        guest = stage.serve(Guest(stage.folder("guest"), mended_lio=True))
        lio = stage.serve(Lio(guest, luns={1: Disk(64 * MIB)}, erl=2))
        read_from_lio(lio, 0, plan.seconds)  # emulation is slow until it has seen the code
        for level in (0, 1, 2):
            read = partial(read_from_lio, lio, level)
            clean, damaged, cut = alternate(plan.rounds, {
                "clean": partial(read, plan.seconds),
                "damaged": partial(read, plan.seconds, Op.DATA_IN, faults.damage_data, every=1000),
                "cut": partial(read, 0.5, Op.DATA_IN, faults.cut_within, skip=64)}).values()
            kept = ratios(damaged["rate"], clean["rate"])
            rates.append([level, spread(clean["rate"]), spread(damaged["rate"]),
                          against(kept, at_least=0.9) if level == 1 else spread(kept),
                          sum(damaged["faults"]), sum(damaged["reconnects"])])
            pauses.append([level, spread(clean["longest"]), spread(cut["longest"])])
    print_table("LIO under emulation, 1 Data-In in 1,000 damaged",
                ["Level", "Clean, MiB/s", "Damaged, MiB/s", "Ratio", "Faults", "Reconnects"], rates)
    print_table("LIO under emulation, the longest request",
                ["Level", "Clean, ms", "With a cut, ms"], pauses)
