"""Holdfast's kernel device and open-iscsi's, both in the guest and on its LIO."""

import json
import re
from functools import partial

from rig import MIB, open_iscsi
from rig.guest import Guest
from rig.guest_image import KERNELS
from rig.lio import Lio
from rig.system import require, split_portal
from rig.target import Disk, unique_name

from .clean_link import WORK
from .figures import against, alternate, print_table, ratios, spread
from .stage import NO_DIGESTS, Stage, fio_figures

DISK_SIZE = 64 * MIB
DIRECT = {name: {"ioengine": "libaio", "direct": 1, **options}
          for name, (options, *_) in WORK.items()}
AIMS = dict(zip(DIRECT, (0.5, 0.9, 0.9, 0.85, 0.7)))
CACHED = {"128 KiB read, through the page cache": {"rw": "read", "bs": "128k"}}
# The tests' guests have none, and so keep a tenth of the usual memory in reserve.
HUGE_PAGES = "transparent_hugepage=always"


def start_guest(stage, version):
    guest = stage.serve(Guest(stage.folder("guest"), modules=["nbd", "sd_mod"], kernel=version,
                              cmdline=HUGE_PAGES))
    # Never closed: it ends with the guest, and so do the logins.
    lio = Lio(guest, luns={1: Disk(DISK_SIZE)}, keys=NO_DIGESTS).start()
    guest.run("dd", "if=/dev/zero", f"of={lio.disk.path}", "bs=1M", f"count={DISK_SIZE // MIB}")
    return guest, lio


def attach_holdfast(guest, lio, env=None):
    return guest.run("holdfast", "attach", lio.lun_url(), "--initiator-name",
                     unique_name("holdfast"), env=env).stdout.strip()


def attach_open_iscsi(guest, lio):
    host, port = split_portal(lio.portal)
    name = unique_name("open-iscsi")
    open_iscsi.install(guest, name)
    guest.run("iscsistart", "-i", name, "-t", lio.name, "-g", 1, "-a", host, "-p", port)
    guest.run("until [ -b /dev/sda ]; do sleep 0.2; done")
    return "/dev/sda"


def fio_on(device, seconds, options):
    return ["fio", "--name=job", "--thread", "--time_based", f"--filename={device}",
            f"--runtime={seconds * 1000:.0f}ms", "--output-format=json",
            *(f"--{name}={value}" for name, value in options.items())]


def compare_on(version, plan):
    rows = []
    with Stage() as stage:
        guest, lio = start_guest(stage, version)
        devices = {"open-iscsi": attach_open_iscsi(guest, lio),
                   "Holdfast": attach_holdfast(guest, lio)}

        def measure(device, options):
            return fio_figures(guest.run(*fio_on(device, plan.seconds, options)).stdout)

        for name, options in {**DIRECT, **CACHED}.items():
            theirs, ours = alternate(plan.rounds, {
                who: partial(measure, device, options) for who, device in devices.items()}).values()
            ratio = ratios(ours["iops"], theirs["iops"])
            rows.append([name, spread(theirs["iops"]), spread(ours["iops"]),
                         against(ratio, at_least=AIMS[name]) if name in AIMS else spread(ratio)])
    print_table(f"Kernel devices on Linux {version}, with LIO on the same emulated CPU",
                ["Work", "open-iscsi IOPS", "Our IOPS", "Ratio"], rows)


def kernel(plan):
    """the kernel device and open-iscsi, both under emulation"""
    for version in KERNELS:
        compare_on(version, plan)


CALLS = "raw_syscalls:sys_enter"
TIMER_CALLS = ["syscalls:sys_enter_timerfd_settime", "syscalls:sys_enter_clock_nanosleep"]
COUNTING = {"LD_PRELOAD": "/build/tests/bench/libcount_copies.so", "COPIED_BYTES": "/tmp/copied"}


def totals(guest, pid):
    """How often the login has gone to sleep, the bytes that it has copied, and its CPU in ns."""
    return map(int, guest.run(f"""
        awk '/^voluntary/ {{print $2}}' /proc/{pid}/status
        od -An -tu8 {COUNTING['COPIED_BYTES']}
        cut -d' ' -f1 /proc/{pid}/schedstat""").stdout.split())


def count_during(guest, pid, fio):
    before = totals(guest, pid)
    result = guest.run("perf", "stat", "-x,", "-e", ",".join([CALLS, *TIMER_CALLS]), "-p", pid,
                       "--", *fio)
    sleeps, copied, cpu = (now - then for now, then in zip(totals(guest, pid), before))
    events = {name: int(count) for count, name in re.findall(r"(?m)^(\d+),,([^,]+)", result.stderr)}
    figures = fio_figures(result.stdout)
    return {"calls": events[CALLS] / figures["requests"], "wakes": sleeps / figures["requests"],
            "timers": sum(events[name] for name in TIMER_CALLS) / figures["requests"],
            "copies": copied / figures["bytes"],
            "share": cpu / 1e9 / (figures["requests"] / figures["iops"])}


def counts(plan):
    """what the login does for each request of a kernel device"""
    require("perf")
    with Stage() as stage:
        guest, lio = start_guest(stage, list(KERNELS)[-1])
        guest.run("mount -t tracefs none /sys/kernel/tracing")
        device = attach_holdfast(guest, lio, COUNTING)
        (login,) = json.loads(guest.run("holdfast", "status", "--json").stdout)["logins"]
        results = alternate(min(plan.rounds, 3), {
            name: partial(count_during, guest, login["pid"], fio_on(device, plan.seconds, options))
            for name, options in DIRECT.items()})
    print_table("The login's work for each request of a kernel device",
                ["Work", "System calls", "Wake-ups", "Timer changes", "Copies of the data",
                 "Share of the CPU"],
                [[name, *map(spread, figures.values())] for name, figures in results.items()])
