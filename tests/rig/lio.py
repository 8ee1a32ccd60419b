"""A target of Linux's LIO in the guest, made through configfs."""

import dataclasses
import enum
import re
import shlex
import uuid

from .target import Addressed, Disk, unique_name

CONFIGFS = "/sys/kernel/config/target"
MODULES = ["crc32c_generic", "crct10dif_generic", "iscsi_target_mod", "target_core_file"]


class Alua(enum.IntEnum):
    OPTIMIZED = 0
    NON_OPTIMIZED = 1
    STANDBY = 2
    UNAVAILABLE = 3
    TRANSITIONING = 15


def _writes(folder, values):
    return [f"printf %s {shlex.quote(str(value))} >{folder}/{name}" for name, value in values.items()]


class LioDisk(Disk):
    """A Disk whose file is in the guest's memory. `store` is its folder in configfs."""

    def __init__(self, guest, disk):
        super().__init__(**dataclasses.asdict(disk))
        self._guest = guest
        name = uuid.uuid4().hex[:12]
        self.path = self.path or f"/var/tmp/{name}.img"
        self.store = f"{CONFIGFS}/core/fileio_0/{name}"
        self._copy = f"{name}.copy"

    def resize(self, size):
        """LIO raises no unit attention for this."""
        self.size = size
        self._guest.run(f"truncate -s {size} {self.path}\n"
                        f"echo fd_dev_size={size} >{self.store}/control")

    def read(self, offset=0, length=None):
        count = self.size - offset if length is None else length
        self._guest.run("dd", f"if={self.path}", f"of=/share/{self._copy}", "bs=1M",
                        f"skip={offset}B", f"count={count}B")
        copy = self._guest.share / self._copy
        data = copy.read_bytes()
        copy.unlink()
        return data

    def write(self, data, offset=0):
        self._guest.run("dd", f"of={self.path}", "bs=1M", f"seek={offset}B", "conv=notrunc",
                        input=data)

    def allocated(self):
        return int(self._guest.run("stat", "-c", "%b", self.path).stdout) * 512


class Lio(Addressed):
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

    @property
    def disk(self):
        """The lowest LUN's."""
        return self.luns[min(self.luns)]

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
        self._configure(lines)
        return self

    def stop(self):
        """As a reboot does: the disks stay, and so do the reservations made with APTPL."""
        self._remove()
        for disk in self.luns.values():
            saved = self.guest.run("cat", f"/etc/target/pr/aptpl_{disk.serial}", status=None).stdout
            records = re.findall(r"PR_REG_START: \d+\n(.*?)PR_REG_END", saved, re.DOTALL)
            self._saved_reservations[disk.serial] = [",".join(text.split()) for text in records]

    def restart(self):
        self.stop()
        self.start()

    def close(self):
        self.guest.ports.extend(self._ports)
        if not self.guest.is_fit():
            return
        try:
            self._remove(*(f"rm -f {disk.path}" for disk in self.luns.values()), timeout=20)
        except (AssertionError, TimeoutError) as error:
            print(f"LIO did not let go of its target: {error}")
            self.guest.spoiled = True

    def set(self, key, value):
        self.keys[key] = value
        self._configure(line for tag in self.groups
                        for line in _writes(f"{self.group_path(tag)}/param", {key: value}))

    def enable(self, enabled=True, tag=1):
        """A disabled portal group drops its sessions and refuses logins."""
        self._configure(_writes(self.group_path(tag), {"enable": int(enabled)}))

    def set_alua(self, states):
        """Takes {portal group tag: Alua}, for every LUN."""
        self._configure(f"echo {int(state)} >{disk.store}/alua/group{tag}/alua_access_state"
                        for disk in self.luns.values() for tag, state in states.items())

    def add_lun(self, number, disk):
        self.luns[number] = LioDisk(self.guest, disk)
        self._configure(self._make_lun(number, self.luns[number]))
        return self.luns[number]

    def remove_lun(self, number):
        disk = self.luns.pop(number)
        self._configure([*self._remove_lun(number, disk), f"rm {disk.path}"])

    def _configure(self, lines, timeout=120):
        # BusyBox's shell has mkdir and rmdir built in, and emulation makes each exec slow.
        self.guest.run("exec /busybox sh -ex /dev/stdin", input="\n".join(lines) + "\n",
                       timeout=timeout)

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
        lines = [f"[ -e {disk.path} ] || truncate -s {disk.size} {disk.path}",
                 f"mkdir -p {disk.store}",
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
        self._configure([f"if [ -d {self.path} ]; then", *lines, f"rmdir {self.path}", "fi",
                         *afterwards], timeout)
