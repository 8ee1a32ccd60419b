"""Holdfast's kernel device and open-iscsi's, both in the guest and on its LIO."""

from functools import partial

from rig import MIB, open_iscsi
from rig.guest import Guest
from rig.lio import Lio
from rig.system import split_portal
from rig.target import Disk, unique_name

from .clean_link import WORK
from .figures import alternate, print_table, ratios, spread
from .stage import NO_DIGESTS, Stage, fio_figures

DISK_SIZE = 64 * MIB


def attach_holdfast(guest, lio):
    return guest.run("holdfast", "attach", lio.lun_url(), "--initiator-name",
                     unique_name("holdfast")).stdout.strip()


def attach_open_iscsi(guest, lio):
    host, port = split_portal(lio.portal)
    name = unique_name("open-iscsi")
    open_iscsi.install(guest, name)
    guest.run("iscsistart", "-i", name, "-t", lio.name, "-g", 1, "-a", host, "-p", port)
    guest.run("until [ -b /dev/sda ]; do sleep 0.2; done")
    return "/dev/sda"


def kernel(plan):
    """the kernel device and open-iscsi, both under emulation"""
    rows = []
    with Stage() as stage:
        guest = stage.serve(Guest(stage.folder("guest"), modules=["nbd", "sd_mod"]))
        # Never closed: it ends with the guest, and so do both logins.
        lio = Lio(guest, luns={1: Disk(DISK_SIZE)}, keys=NO_DIGESTS).start()
        guest.run("dd", "if=/dev/zero", f"of={lio.disk.path}", "bs=1M", f"count={DISK_SIZE // MIB}")
        devices = {"open-iscsi": attach_open_iscsi(guest, lio),
                   "Holdfast": attach_holdfast(guest, lio)}

        def measure(device, options):
            return fio_figures(guest.run(
                "fio", "--name=job", "--thread", "--ioengine=libaio", "--direct=1", "--time_based",
                f"--filename={device}", f"--runtime={plan.seconds * 1000:.0f}ms",
                "--output-format=json",
                *(f"--{name}={value}" for name, value in options.items())).stdout)

        for name, (options, *_) in WORK.items():
            theirs, ours = alternate(min(plan.rounds, 3), {
                who: partial(measure, device, options) for who, device in devices.items()}).values()
            rows.append([name, spread(theirs["iops"]), spread(ours["iops"]),
                         spread(ratios(ours["iops"], theirs["iops"]))])
    print_table("Kernel devices under emulation, with LIO on the same emulated CPU",
                ["Work", "open-iscsi IOPS", "Our IOPS", "Ratio"], rows)
