"""Speed and cost against tgt on loopback."""

import random
import re
import resource
import time
from functools import partial

from rig import BUILD, KIB, MIB
from rig.nbd_clients import READ, BareClient
from rig.system import require, run

from .figures import against, alternate, print_table, ratios, spread
from .stage import DISK_SIZE, SERVERS, Stage

SMALL_READS = {"rw": "randread", "bs": "4k", "iodepth": 32}
LARGE_READS = {"rw": "read", "bs": "1m", "iodepth": 8}
WORK = {  # fio's options; the least IOPS and the most CPU to aim for, as ratios to qemu-nbd
    "4 KiB random read, depth 1": ({**SMALL_READS, "iodepth": 1}, 1.15, 0.7),
    "4 KiB random read, depth 32": (SMALL_READS, 1.5, 0.4),
    "4 KiB random write, depth 32": ({**SMALL_READS, "rw": "randwrite"}, 1.5, 0.4),
    "1 MiB read, depth 8": (LARGE_READS, 1.25, 0.5),
    "1 MiB write, depth 8": ({**LARGE_READS, "rw": "write"}, 1.25, 0.5),
}
HEADINGS = ["IOPS", "Our IOPS", "Ratio", "CPU, us", "Our CPU, us", "Ratio"]


def side_by_side(theirs, ours, least_iops, most_cpu):
    return [spread(theirs["iops"]), spread(ours["iops"]),
            against(ratios(ours["iops"], theirs["iops"]), at_least=least_iops),
            spread(theirs["cpu"]), spread(ours["cpu"]),
            against(ratios(ours["cpu"], theirs["cpu"]), at_most=most_cpu)]


def through_nbd(plan, serve, options):
    with Stage() as stage:
        return serve(stage, stage.tgt(plan.disk)).fio(plan.seconds, **options)


def nbd(plan):
    """fio through Holdfast and through qemu-nbd"""
    rows = []
    for name, (options, *aims) in WORK.items():
        results = alternate(plan.rounds, {server: partial(through_nbd, plan, serve, options)
                                          for server, serve in SERVERS.items()})
        rows.append([name, *side_by_side(results["qemu-nbd"], results["Holdfast"], *aims)])
    print_table("NBD: qemu-nbd, and Holdfast beside it", ["Work", *HEADINGS], rows)


def library(plan):
    """the library, in its own event loop and in a program's, and libiscsi's iscsi-perf"""
    require("iscsi-perf")
    seconds = max(round(plan.seconds), 2)  # iscsi-perf counts whole seconds

    def cpu_of_children():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    def iscsi_perf(stage, url):
        output = run("iscsi-perf", "-r", "-m", 32, "-b", 8, "-t", seconds, url).stdout
        return int(re.findall(r"iops average (\d+)", output)[-1])

    def holdfast_bench(stage, url):
        return stage.node().json("bench", "--seconds", seconds, url)["iops"]

    def own_loop(stage, url):
        return int(run(BUILD / "tests/bench/own_loop", url, seconds).stdout)

    def whole_process(program):
        with Stage() as stage:
            url = stage.tgt(plan.disk).lun_url()
            before = cpu_of_children()
            iops = program(stage, url)
            return {"iops": iops, "cpu": (cpu_of_children() - before) * 1e6 / (iops * seconds)}

    programs = {"iscsi-perf": iscsi_perf, "The library waits": holdfast_bench,
                "The program's own event loop waits": own_loop}
    results = alternate(plan.rounds, {name: partial(whole_process, program)
                                      for name, program in programs.items()})
    theirs = results.pop("iscsi-perf")
    print_table("Library: iscsi-perf, and Holdfast beside it; 4 KiB random reads at depth 32",
                ["Dispatch", *HEADINGS],
                [[name, *side_by_side(theirs, ours, 1.0, 0.5)] for name, ours in results.items()])


def flood(server):
    """Eight clients that each ask for 512 MiB of reads at once, and take none of it."""
    clients = [BareClient(server.uris[1]) for _ in range(8)]
    for client in clients:
        client.socket.sendall(client.request(READ, 0, MIB) * 512)
    held = 0
    while held < (held := server.memory("RssAnon")):
        time.sleep(1)
    for client in clients:
        client.close()
    return held


def memory(plan):
    """private memory: idle, busy and flooded"""

    def measure():
        with Stage() as stage:
            server = stage.holdfast(stage.tgt(plan.disk))
            figures = {"idle": server.memory("RssAnon")}
            server.fio(1, **{**SMALL_READS, "rw": "randrw"})
            figures |= {"busy": server.memory("RssAnon"), "peak": server.memory("VmHWM"),
                        "flooded": flood(server)}
            time.sleep(5)  # buffers go back after at most 4 s without use
            return {**figures, "again": server.memory("RssAnon")}

    (figures,) = alternate(min(plan.rounds, 3), {"Holdfast": measure}).values()
    print_table("Memory", ["State", "MiB"], [
        ["Idle login, private", against(figures["idle"], at_most=4)],
        ["4 KiB at depth 32, private", against(figures["busy"], at_most=16)],
        ["The same, peak resident with shared libraries", spread(figures["peak"])],
        ["Eight stalled clients asking for 4 GiB, private", against(figures["flooded"], at_most=68)],
        ["Idle again, private", against(figures["again"], at_most=4)]])


def read_everywhere(uris, seconds):
    """Rounds of 25 reads, each on another LUN. fio would need a process for each LUN."""
    clients = [BareClient(uri) for uri in uris.values()]
    requests, deadline = 0, time.monotonic() + seconds
    while time.monotonic() < deadline:
        chosen = random.sample(clients, 25)
        for client in chosen:
            offset = random.randrange(0, DISK_SIZE, 4 * KIB)
            client.socket.sendall(client.request(READ, offset, 4 * KIB))
        for client in chosen:
            client.reply(4 * KIB)
        requests += len(chosen)
    for client in clients:
        client.close()
    return {"requests": requests}


def flatness(plan):
    """CPU for each I/O at ten times the depth, and at ten times the LUNs"""

    def at_depth(depth):
        return through_nbd(plan, Stage.holdfast, {**SMALL_READS, "iodepth": depth})

    with Stage() as targets:
        by_luns = {count: targets.tgt(plan.disk, luns=count, threads=1) for count in (25, 250)}

        def with_luns(count):
            with Stage() as stage:
                server = stage.holdfast(by_luns[count], luns=count)
                return server.measure(partial(read_everywhere, server.uris, plan.seconds))

        rows = []
        for name, measure, few in [("Depth 32 to 320", at_depth, 32),
                                   ("25 to 250 LUNs", with_luns, 25)]:
            low, high = alternate(plan.rounds, {count: partial(measure, count)
                                                for count in (few, 10 * few)}).values()
            rows.append([name, spread(low["cpu"]), spread(high["cpu"]),
                         spread(ratios(high["cpu"], low["cpu"]))])
    print_table("Scaling, 4 KiB random reads", ["From, to", "CPU, us", "At ten times, us", "Ratio"],
                rows)
