"""A target of SCST in the guest, made through sysfs."""

import itertools
import shlex
import shutil
import weakref

from . import faults
from .built import built_files
from .guest import ADDRESSES
from .guest_disk import GuestDisk
from .guest_image import kernel_folder, kernel_release
from .lio import Alua
from .pdu import Op
from .system import run, unavailable
from .target import Disk, Target, unique_name

FILES = ["scst/src/scst.ko", "scst/src/dev_handlers/scst_vdisk.ko",
         "iscsi-scst/kernel/iscsi-scst.ko", "iscsi-scst/usr/iscsi-scstd"]
SYSFS = "/sys/kernel/scst_tgt"
DRIVER = f"{SYSFS}/targets/iscsi"
DIGESTS = {"HeaderDigest": "CRC32C,None", "DataDigest": "CRC32C,None"}
ALUA_STATES = {Alua.OPTIMIZED: "active", Alua.NON_OPTIMIZED: "nonoptimized",
               Alua.STANDBY: "standby", Alua.UNAVAILABLE: "unavailable",
               Alua.TRANSITIONING: "transitioning"}

_daemon_ports = weakref.WeakKeyDictionary()  # by guest
_port_ids = itertools.count(1)


def _echo(path, text):
    return f"echo {shlex.quote(str(text))} >{path}"


def _start_daemon(guest):
    """One daemon serves all of a guest's targets, on one port of each of its addresses."""
    *modules, daemon = built_files("scst", *FILES)
    release = kernel_release(kernel_folder(guest.kernel))
    built_for = run("modinfo", "-F", "vermagic", modules[0]).stdout.split()[0]
    if built_for != release:
        unavailable(f"SCST is built for Linux {built_for}, and the guest runs {release}")
    for module in modules:
        run("objcopy", "--strip-debug", module, guest.share / module.name)
    shutil.copy(daemon, guest.share)
    needs = run("modinfo", "-F", "depends", *modules).stdout.replace(",", " ").split()
    guest.load("crc32c_generic", *(set(needs) - {"scst"}))
    guest.run("mkdir -p /var/lib/scst/pr /var/lib/scst/vdev_mode_pages\n"
              + "".join(f"insmod /share/{module.name}\n" for module in modules))
    port = guest.take_port().number
    guest.spawn(f"exec /share/{daemon.name} --foreground --port {port}")
    guest.script([f"until echo 1 >{DRIVER}/enabled; do sleep 0.1; done"])
    return port


class Scst(Target):
    """One target, with SCST's own keys except that digests are allowed. It has up to two `portals`.

    SCST has one portal group, tagged 1. A pair of them is played by controllers=2: a second target
    on the same devices, with its own sessions and relative port, which controller_proxy() presents
    under the first one's name. With `alua`, each controller is a target port group of its number.
    """

    def __init__(self, guest, luns=None, keys=None, chap=None, mutual=None, portals=1,
                 controllers=1, alua=False, name=None):
        self.guest = guest
        self.name = name or unique_name("scst")
        self.names = [self.name, f"{self.name}-2"][:controllers]
        luns = {1: Disk()} if luns is None else luns
        self.luns = {number: GuestDisk(guest, disk) for number, disk in luns.items()}
        self.keys = {**DIGESTS, **(keys or {})}
        self.accounts = {"IncomingUser": chap, "OutgoingUser": mutual}
        self.alua = alua
        if guest not in _daemon_ports:
            _daemon_ports[guest] = _start_daemon(guest)
        self.portals = [f"{ADDRESSES[index]}:{_daemon_ports[guest]}" for index in range(portals)]
        self.portal = self.portals[0]
        self.groups = {1: self.portals}
        self._port_ids = {name: next(_port_ids) for name in self.names}
        self._device_group = f"{SYSFS}/device_groups/group{self._port_ids[self.name]}"

    def start(self):
        lines = [line for name in self.names for line in self._make_target(name)]
        if self.alua:
            lines += self._make_port_groups()
        for number, disk in self.luns.items():
            lines += self._make_lun(number, disk)
        self.guest.script(lines)
        self.enable()
        return self

    def stop(self):
        """As a reboot does: the disks stay, and so do the reservations made with APTPL."""
        self._remove()

    def close(self):
        for disk in self.luns.values():
            disk.release()
        if self.guest.is_fit():
            with self.guest.spoiled_by_failure("SCST did not let go of its target"):
                self._remove(*(f"rm -f {disk.path}" for disk in self.luns.values()), timeout=30)
                for disk in self.luns.values():
                    disk.stop_device()

    def set(self, key, value):
        self.keys[key] = value
        self.guest.script(_echo(f"{DRIVER}/{name}/{key}", value) for name in self.names)

    def enable(self, enabled=True):
        """A disabled target drops its sessions and refuses logins."""
        self.guest.script(_echo(f"{DRIVER}/{name}/enabled", int(enabled)) for name in self.names)

    def set_alua(self, states):
        """Takes {controller, from 1: Alua}, for every LUN."""
        self.guest.script(_echo(f"{self._device_group}/target_groups/ports{number}/state",
                                ALUA_STATES[state]) for number, state in states.items())

    def add_lun(self, number, disk):
        self.luns[number] = GuestDisk(self.guest, disk)
        self.guest.script(self._make_lun(number, self.luns[number]))
        return self.luns[number]

    def remove_lun(self, number):
        disk = self.luns.pop(number)
        self.guest.script([self._remove_device(disk), f"rm {disk.path}"])
        disk.stop_device()

    def controller_proxy(self, make_proxy, number):
        """A proxy to controller 1 or 2."""
        shown, real = (f"TargetName={name}\0".encode() for name in (self.name, self.names[number - 1]))

        def rename(pdu):
            faults.edit(data=pdu.data.replace(shown, real))(pdu)

        proxy = make_proxy(self)
        proxy.on(lambda pdu: pdu.op == Op.LOGIN and shown in pdu.data, rename, every=1)
        return proxy

    def _make_target(self, name):
        yield _echo(f"{DRIVER}/mgmt", f"add_target {name}")
        for key, value in {"rel_tgt_id": self._port_ids[name], **self.keys}.items():
            yield _echo(f"{DRIVER}/{name}/{key}", value)
        for kind, account in self.accounts.items():
            if account:
                yield _echo(f"{DRIVER}/mgmt", f"add_target_attribute {name} {kind} {' '.join(account)}")

    def _make_port_groups(self):
        groups = f"{self._device_group}/target_groups"
        yield _echo(f"{SYSFS}/device_groups/mgmt", f"create {self._device_group.rpartition('/')[2]}")
        for number, name in enumerate(self.names, 1):
            yield _echo(f"{groups}/mgmt", f"create ports{number}")
            for file, text in (("group_id", number), ("mgmt", f"add {name}"), ("state", "active")):
                yield _echo(f"{groups}/ports{number}/{file}", text)

    def _make_lun(self, number, disk):
        disk.start_device()
        options = {"filename": disk.device or disk.path, "blocksize": disk.block_size,
                   "read_only": int(disk.read_only), "thin_provisioned": int(disk.thin),
                   **disk.params}
        text = ";".join(f"{name}={value}" for name, value in options.items())
        yield disk.creation()
        yield _echo(self._handler(disk), f"add_device {self._device(disk)} {text}")
        if self.alua:
            yield _echo(f"{self._device_group}/devices/mgmt", f"add {self._device(disk)}")
        for name in self.names:
            yield _echo(f"{DRIVER}/{name}/luns/mgmt", f"add {self._device(disk)} {number}")

    @staticmethod
    def _device(disk):
        """SCST makes the WWID from this name."""
        return disk.serial[-16:]

    @staticmethod
    def _handler(disk):
        return f"{SYSFS}/handlers/{'vdisk_blockio' if disk.slow else 'vdisk_fileio'}/mgmt"

    def _remove_device(self, disk):
        return _echo(self._handler(disk), f"del_device {self._device(disk)}")

    def _remove(self, *afterwards, timeout=120):
        lines = []
        for name in self.names:
            # A target cannot be deleted until its last session has gone.
            lines += [_echo(f"{DRIVER}/{name}/enabled", 0),
                      f"for file in {DRIVER}/{name}/sessions/*/force_close; do",
                      '[ ! -e "$file" ] || echo 1 >"$file" || :; done',
                      f"until {_echo(f'{DRIVER}/mgmt', f'del_target {name}')}; do sleep 0.1; done"]
        if self.alua:
            lines += [_echo(f"{SYSFS}/device_groups/mgmt", f"del {self._device_group.rpartition('/')[2]}")]
        lines += map(self._remove_device, self.luns.values())
        self.guest.script([f"if [ -d {DRIVER}/{self.name} ]; then", *lines, "fi", *afterwards], timeout)
