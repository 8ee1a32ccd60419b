"""A target of Linux's LIO in the guest, made through configfs."""

import enum
import re
import shlex

from .guest_disk import GuestDisk
from .target import Disk, Target, unique_name

CONFIGFS = "/sys/kernel/config/target"
MODULES = ["crc32c_generic", "crct10dif_generic", "iscsi_target_mod", "target_core_file",
           "target_core_iblock"]


class Alua(enum.IntEnum):
    OPTIMIZED = 0
    NON_OPTIMIZED = 1
    STANDBY = 2
    UNAVAILABLE = 3
    TRANSITIONING = 15


def _writes(folder, values):
    return [f"printf %s {shlex.quote(str(value))} >{folder}/{name}" for name, value in values.items()]


class LioDisk(GuestDisk):
    """`store` is its folder in configfs."""

    def __init__(self, guest, disk):
        super().__init__(guest, disk)
        self.store = f"{CONFIGFS}/core/{'iblock' if self.slow else 'fileio'}_0/{self.name}"

    def resize(self, size):
        """LIO raises no unit attention for this."""
        super().resize(size)
        self._guest.run(f"echo fd_dev_size={size} >{self.store}/control")


class Lio(Target):
    """One target with `groups` portal groups, tagged from 1, of `portals` portals each.

    `keys` and `attributes` go to each group's param/ and attrib/. Any initiator is let in, unless
    `acls` lists names. With `alua`, each portal group is a target port group of the same number.
    """

    def __init__(self, guest, luns=None, erl=1, connections=8, keys=None, attributes=None,
                 chap=None, mutual=None, acls=None, groups=1, portals=1, alua=False, name=None):
        self.guest = guest
        self.name = name or unique_name("lio")
        self.path = f"{CONFIGFS}/iscsi/{self.name}"
        luns = {1: Disk()} if luns is None else luns
        self.luns = {number: LioDisk(guest, disk) for number, disk in luns.items()}
        self.keys = {"ErrorRecoveryLevel": erl, "MaxConnections": connections,
                     "DefaultTime2Wait": 0, "AuthMethod": "CHAP" if chap else "CHAP,None",
                     **(keys or {})}
        self.attributes = {"authentication": int(bool(chap)), "default_erl": erl,
                           "generate_node_acls": int(acls is None), "demo_mode_write_protect": 0,
                           **(attributes or {})}
        self.credentials = {**dict(zip(("userid", "password"), chap or ())),
                            **dict(zip(("userid_mutual", "password_mutual"), mutual or ()))}
        self.acls, self.alua = acls or [], alua
        self._ports = [guest.take_port() for _ in range(groups * portals)]
        self.portals = [str(port) for port in self._ports]
        self.portal = self.portals[0]
        self.groups = {tag + 1: self.portals[tag * portals:][:portals] for tag in range(groups)}
        self._saved_reservations = {}

    def group_path(self, tag=1):
        return f"{self.path}/tpgt_{tag}"

    def start(self):
        self.guest.run("mkdir -p /etc/target/pr /etc/target/alua")
        self.guest.load(*MODULES)
        lines = [f"[ -d {CONFIGFS} ] || mount -t configfs none /sys/kernel/config"]
        for tag in self.groups:
            lines += self._make_group(tag)
        for number, disk in self.luns.items():
            lines += self._make_lun(number, disk)
        for tag, portals in self.groups.items():
            lines += [f"mkdir {self.group_path(tag)}/np/{portal}" for portal in portals]
            lines += _writes(self.group_path(tag), {"enable": 1})
        self.guest.script(lines)
        return self

    def stop(self):
        """As a reboot does: the disks stay, and so do the reservations made with APTPL."""
        self._remove()
        for disk in self.luns.values():
            saved = self.guest.run("cat", f"/etc/target/pr/aptpl_{disk.serial}", status=None).stdout
            records = re.findall(r"PR_REG_START: \d+\n(.*?)PR_REG_END", saved, re.DOTALL)
            self._saved_reservations[disk.serial] = [",".join(text.split()) for text in records]

    def close(self):
        self.guest.ports.extend(self._ports)
        for disk in self.luns.values():
            disk.release()
        if self.guest.is_fit():
            with self.guest.spoiled_by_failure("LIO did not let go of its target"):
                self._remove(*(f"rm -f {disk.path}" for disk in self.luns.values()), timeout=20)
                for disk in self.luns.values():
                    disk.stop_device()

    def set(self, key, value):
        self.keys[key] = value
        self.guest.script(line for tag in self.groups
                          for line in _writes(f"{self.group_path(tag)}/param", {key: value}))

    def enable(self, enabled=True, tag=1):
        """A disabled portal group drops its sessions and refuses logins."""
        self.guest.script(_writes(self.group_path(tag), {"enable": int(enabled)}))

    def set_alua(self, states):
        """Takes {portal group tag: Alua}, for every LUN."""
        self.guest.script(f"echo {int(state)} >{disk.store}/alua/group{tag}/alua_access_state"
                          for disk in self.luns.values() for tag, state in states.items())

    def add_lun(self, number, disk):
        self.luns[number] = LioDisk(self.guest, disk)
        self.guest.script(self._make_lun(number, self.luns[number]))
        return self.luns[number]

    def remove_lun(self, number):
        disk = self.luns.pop(number)
        self.guest.script([*self._remove_lun(number, disk), f"rm {disk.path}"])
        disk.stop_device()

    def _make_group(self, tag):
        group = self.group_path(tag)
        lines = [f"mkdir -p {group}", *_writes(f"{group}/attrib", self.attributes),
                 *_writes(f"{group}/param", self.keys), *_writes(f"{group}/auth", self.credentials)]
        for name in self.acls:
            acl = f"{group}/acls/{name}"
            lines += [f"mkdir {acl}", *_writes(f"{acl}/auth", self.credentials)]
        return lines

    def _make_lun(self, number, disk):
        attributes = {"block_size": disk.block_size, "emulate_tpu": int(disk.thin),
                      "emulate_tpws": int(disk.thin), **disk.params}
        control = f"fd_dev_name={disk.path},fd_dev_size={disk.size},fd_buffered_io=1"
        if disk.slow:
            disk.start_device()
            control, attributes = f"udev_path={disk.device}", disk.params
        lines = [disk.creation(), f"mkdir -p {disk.store}",
                 *_writes(disk.store, {"control": control, "wwn/vpd_unit_serial": disk.serial,
                                       "enable": 1}),
                 *_writes(f"{disk.store}/attrib", attributes)]
        for record in self._saved_reservations.get(disk.serial, []):
            lines += _writes(disk.store, {"pr/res_aptpl_metadata": record})
        for tag in self.groups:
            lines += self._export(number, disk, tag)
        return lines

    def _export(self, number, disk, tag):
        group = self.group_path(tag)
        lun = f"{group}/lun/lun_{number}"
        lines = []
        if not self.acls:
            lines += _writes(group, {"attrib/demo_mode_write_protect": int(disk.read_only)})
        lines += [f"mkdir {lun}", f"ln -s {disk.store} {lun}/store"]
        if self.alua:
            ports = f"{disk.store}/alua/group{tag}"
            lines += [f"mkdir {ports}", *_writes(ports, {"tg_pt_gp_id": tag, "nonop_delay_msecs": 0}),
                      *_writes(lun, {"alua_tg_pt_gp": f"group{tag}"})]
        for name in self.acls:
            mapped = f"{group}/acls/{name}/lun_{number}"
            lines += [f"mkdir {mapped}", f"ln -s {lun} {mapped}/lun",
                      *_writes(mapped, {"write_protect": int(disk.read_only)})]
        return lines

    def _remove_lun(self, number, disk):
        for tag in self.groups:
            group = self.group_path(tag)
            for name in self.acls:
                mapped = f"{group}/acls/{name}/lun_{number}"
                yield f"rm {mapped}/lun; rmdir {mapped}"
            yield f"rm {group}/lun/lun_{number}/store; rmdir {group}/lun/lun_{number}"
            if self.alua:
                yield f"rmdir {disk.store}/alua/group{tag}"
        yield f"rmdir {disk.store}"

    def _remove(self, *afterwards, timeout=120):
        lines = [f"echo 0 >{self.group_path(tag)}/enable" for tag in self.groups]
        for number, disk in self.luns.items():
            lines += self._remove_lun(number, disk)
        for tag in self.groups:
            group = self.group_path(tag)
            lines += [f"rmdir {group}/acls/{name}" for name in self.acls]
            lines += [f"rmdir {group}/np/* {group}"]
        self.guest.script([f"if [ -d {self.path} ]; then", *lines, f"rmdir {self.path}", "fi",
                           *afterwards], timeout)
