"""The CPU that digests add, and what it is spent on."""

import re
import signal
import subprocess
from functools import partial

from rig.system import require, run
from rig.tgt import DIGESTS

from .clean_link import WORK
from .figures import against, alternate, print_table, ratios, spread
from .stage import Server, Stage

MOST_CPU = 1.15


def log_in(stage, plan, digest):
    tgt = stage.tgt(plan.disk, keys=DIGESTS)
    login = stage.holdfast(tgt, "--header-digest", digest, "--data-digest", digest)
    return Server(tgt.process.pid, {}), login


def measure(plan, digest, options):
    with Stage() as stage:
        target, login = log_in(stage, plan, digest)
        cpu, sleeps = target.cpu_seconds(), login.sleeps()
        figures = login.fio(plan.seconds, **options)
        return {**figures, "wakes": (login.sleeps() - sleeps) / figures["requests"],
                "target": (target.cpu_seconds() - cpu) * 1e6 / figures["requests"]}


def share_of_checksums(plan, options):
    """The part of the login's time that perf finds in ISA-L, which computes them."""
    with Stage() as stage:
        _, login = log_in(stage, plan, "crc32c")
        samples = stage.folder("perf") / "data"
        with subprocess.Popen(["perf", "record", "-q", "-e", "cpu-clock", "-o", samples, "-N",
                               "-p", str(login.pid)]) as perf:
            login.fio(2 * plan.seconds, **options)
            perf.send_signal(signal.SIGINT)
        report = run("perf", "report", "-i", samples, "--stdio", "--sort", "dso").stdout
        return float(re.search(r"([\d.]+)%\s+libisal", report)[1]) / 100


def digests(plan):
    """the CPU that header and data digests add"""
    require("perf")
    costs, causes = [], []
    for name, (options, *_) in list(WORK.items())[1:]:
        without, both = alternate(plan.rounds, {digest: partial(measure, plan, digest, options)
                                                for digest in ("none", "crc32c")}).values()
        costs.append([name, *(spread(each[key]) for key in ("iops", "cpu") for each in (without, both)),
                      against(ratios(both["cpu"], without["cpu"]), at_most=MOST_CPU)])
        share = share_of_checksums(plan, options)
        causes.append([name, spread([share * cpu for cpu in both["cpu"]]),
                       *(spread(each[key]) for key in ("wakes", "target") for each in (without, both))])
    print_table("Digests", ["Work", "IOPS without", "With both", "CPU without, us", "With both, us",
                            "Ratio"], costs)
    print_table("Where the time goes, for each request",
                ["Work", "CRC32C, us", "Wake-ups without", "With both", "tgtd's CPU without, us",
                 "With both, us"], causes)
