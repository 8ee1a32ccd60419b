"""Throughput and pauses through the fault proxy."""

import errno
import json
from functools import partial

from rig import faults
from rig.healing import HealingProxy
from rig.nbd_clients import fio_command, verify_options
from rig.pdu import Op
from rig.proxy import Proxy
from rig.slow_link import SlowLink
from rig.system import run

from .clean_link import SMALL_READS
from .defaults import LIO_FILLING, stock_lio
from .figures import against, alternate, print_table, ratios, spread
from .long_link import RAMP
from .stage import SERVERS, Stage

ROUND_TRIP = 0.020
DAMAGE_EVERY = 1000
CLEAN_RUN, DAMAGED_RUN = 2, 4  # times --seconds, so as to span several reconnects
READS = {**SMALL_READS, "iodepth": 16}  # qemu-nbd takes no more, and emulation keeps up with it
READERS = {  # with the level that each must be granted
    "qemu-nbd": (Stage.qemu_nbd, 0),
    "Holdfast, level 0": (lambda stage, target: stage.holdfast(target, "--erl", 0), 0),
    "Holdfast, level 1": (Stage.holdfast, 1),
}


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


def read_and_check(server, seconds):
    """fio compares every block with what the disk holds, and goes on after a wrong one."""
    output = run(*fio_command(server.uris[1], **READS, time_based=1, ramp_time=RAMP,
                              runtime=f"{seconds * 1000:.0f}ms", verify="pattern",
                              verify_pattern=hex(LIO_FILLING), verify_state_save=0,
                              continue_on_error="verify"), status=None).stdout
    job = json.loads(output[output.index("{"):])["jobs"][0]
    assert job["error"] in (0, errno.EILSEQ) and job["read"]["total_ios"], output
    return {"iops": job["read"]["iops"], "wrong": job["total_err"],
            "longest": job["read"]["lat_ns"]["max"] / 1e6}


def assert_remedy(proxy, level, figures):
    """The damage was met in the way that the row claims."""
    first = next(connection for connection in proxy.connections if connection.logged_in)
    assert first.granted["ErrorRecoveryLevel"] == str(level)
    assert first.granted["DefaultTime2Wait"] == "2"
    assert figures["faults"], "the run met no fault: give it more --seconds"
    if not first.digests.data:
        assert figures["wrong"] and not figures["snacks"] and not figures["reconnects"], figures
    elif level == 0:
        assert figures["reconnects"] and not figures["snacks"] and not figures["wrong"], figures
    else:
        assert figures["snacks"] >= figures["faults"], figures
        assert not figures["reconnects"] and not figures["wrong"], figures


def read_clean_then_damaged(link, lio, seconds, serve, level):
    with Stage() as stage:
        with link.far():
            proxy = stage.serve(HealingProxy(lio))
        with link.near():
            server = serve(stage, proxy)
        clean = read_and_check(server, CLEAN_RUN * seconds)
        assert not clean["wrong"]
        connections = len(proxy.connections)
        rule = proxy.on(Op.DATA_IN, faults.damage_data, every=DAMAGE_EVERY)
        figures = read_and_check(server, DAMAGED_RUN * seconds)
        figures |= {"clean": clean["iops"], "faults": rule.hits, "snacks": proxy.data_snacks,
                    "reconnects": len(proxy.connections) - connections,
                    "healing": proxy.healing_times}
        assert_remedy(proxy, level, figures)
        return figures


def damage(plan):
    """stock LIO at levels 0 and 1, 20 ms away, with 1 Data-In in 1,000 damaged"""
    with Stage() as stage:
        link = stage.serve(SlowLink(stage.folder("link"), ROUND_TRIP))
        with link.far():
            lio = stock_lio(stage, level=1)
            with Stage() as warming:  # emulation is slow until it has seen the code
                read_and_check(warming.holdfast(lio), plan.seconds)
        round_trip = link.measure_round_trip()
        results = alternate(min(plan.rounds, 3), {
            name: partial(read_clean_then_damaged, link, lio, plan.seconds, *reader)
            for name, reader in READERS.items()})
    rates, remedies = [], []
    for name, figures in results.items():
        kept = ratios(figures["iops"], figures["clean"])
        rates.append([name, spread(figures["clean"]), spread(figures["iops"]),
                      against(kept, at_least=0.9) if READERS[name][1] else spread(kept),
                      spread(figures["longest"])])
        added = [time / round_trip - 1 for times in figures["healing"] for time in times]
        remedies.append([name, *(sum(figures[count]) for count in
                                 ("faults", "wrong", "snacks", "reconnects")),
                         spread(added) if any(figures["snacks"] + figures["reconnects"]) else "-"])
    print_table(f"LIO under emulation, {round_trip * 1000:.1f} ms away, with 1 Data-In in "
                f"{DAMAGE_EVERY:,} damaged: 4 KiB random reads at depth 16",
                ["Server", "Clean IOPS", "Damaged IOPS", "Ratio", "Longest request, ms"], rates)
    print_table("What became of the damage, in all runs",
                ["Server", "Damaged PDUs", "Wrong blocks delivered", "SNACKs", "Reconnects",
                 "Round trips added to a damaged read"], remedies)
