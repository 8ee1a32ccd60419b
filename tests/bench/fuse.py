"""A loop device over FUSE, as in a container, beside the NBD socket of the same kind of login."""

import contextlib
import signal
import subprocess
from functools import partial

from rig.fuse_mounts import has_nbd_driver, require_fuse
from rig.system import require, run

from .clean_link import WORK, through_nbd
from .figures import against, alternate, print_table, ratios, spread
from .stage import Server, Stage, fio_figures

SMALL_WRITES = {"rw": "randwrite", "bs": "4k", "iodepth": 1}
ROWS = {name: options for name, (options, *_) in WORK.items()}
ROWS = dict([*list(ROWS.items())[:1], ("4 KiB random write, depth 1", SMALL_WRITES),
             *list(ROWS.items())[1:]])
LEAST_IOPS = 0.7  # of the socket's, for 4 KiB


@contextlib.contextmanager
def attached(plan):
    """Gives the login and its loop device."""
    with Stage() as stage:
        target, node = stage.tgt(plan.disk), stage.node()
        login = node.start("login", target.url, "--foreground", stderr=subprocess.DEVNULL)
        login.stdout.readline()
        device = node.run("attach", target.lun_url()).stdout.strip()
        try:
            yield Server(login.pid, {}), device
        finally:
            node.run("detach", device)


def fio(device, seconds, options):
    words = [f"--{name}={value}" for name, value in options.items()]
    return fio_figures(run("fio", "--name=job", "--output-format=json", f"--filename={device}",
                           "--ioengine=libaio", "--direct=1", "--time_based",
                           f"--runtime={seconds * 1000:.0f}ms", *words).stdout)


def through_loop(plan, options):
    with attached(plan) as (login, device):
        return login.measure(partial(fio, device, plan.seconds, options))


def system_calls(plan, options):
    """The login's, for each request. Tracing slows it, so that more requests share a call."""
    with attached(plan) as (login, device):
        with subprocess.Popen(["strace", "-c", "-U", "calls", "-p", str(login.pid)],
                              stderr=subprocess.PIPE, text=True) as tracer:
            tracer.stderr.readline()
            requests = fio(device, min(plan.seconds, 1), options)["requests"]
            tracer.send_signal(signal.SIGINT)
            return int(tracer.stderr.read().split()[-2]) / requests


def fuse(plan):
    """a loop device over FUSE, beside the NBD socket"""
    require("fio", "strace")
    require_fuse()
    if has_nbd_driver():
        print("\nFUSE: not measured, as this kernel has an NBD driver, which attach would use.")
        return
    rows = []
    for name, options in ROWS.items():
        socket, loop = alternate(plan.rounds, {
            "socket": partial(through_nbd, plan, Stage.holdfast, options),
            "loop": partial(through_loop, plan, options)}).values()
        ratio = ratios(loop["iops"], socket["iops"])
        rows.append([name, spread(socket["iops"]), spread(loop["iops"]),
                     against(ratio, at_least=LEAST_IOPS) if options["bs"] == "4k" else spread(ratio),
                     spread(socket["cpu"]), spread(loop["cpu"]),
                     f"{system_calls(plan, options):.1f}"])
    print_table("FUSE: the NBD socket, and a loop device beside it",
                ["Work", "Socket IOPS", "Loop IOPS", "Ratio", "Socket CPU, us", "Loop CPU, us",
                 "System calls"], rows)
