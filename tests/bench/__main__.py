import argparse
import os
import platform
import re
from pathlib import Path

from . import bad_link, clean_link, defaults, digests, fuse, kernel, long_link
from .stage import memory_file

PARTS = {part.__name__: part for part in (
    kernel.kernel, kernel.counts, fuse.fuse, clean_link.nbd, defaults.defaults, long_link.delay,
    bad_link.damage, bad_link.cuts, clean_link.library, digests.digests, clean_link.memory,
    clean_link.flatness)}


def parse_arguments():
    parser = argparse.ArgumentParser(
        prog="scripts/bench", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Runs Holdfast and its peers side by side, and prints a table for each part.",
        epilog="parts:\n" + "".join(f"  {name:10}{part.__doc__}\n" for name, part in PARTS.items()))
    parser.add_argument("parts", metavar="PART", nargs="*", help="all of them, if none is named")
    parser.add_argument("--rounds", type=int, default=5, help="for each figure (default 5)")
    parser.add_argument("--seconds", type=float, default=2, help="for each run (default 2)")
    plan = parser.parse_args()
    if unknown := set(plan.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}; there are {', '.join(PARTS)}")
    if plan.rounds < 1 or plan.seconds <= 0:
        parser.error("--rounds and --seconds must be above 0")
    return plan


def main():
    plan = parse_arguments()
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
          f"Linux {platform.release()}, load {os.getloadavg()[0]:.1f}.\n"
          f"Medians of up to {plan.rounds} runs of {plan.seconds:g} s, with their range.")
    with memory_file() as plan.disk:
        for name in plan.parts or PARTS:
            PARTS[name](plan)


main()
