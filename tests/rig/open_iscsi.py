"""Debian's open-iscsi, as a peer. It is unpacked, never installed, and runs only in a guest."""

import shutil

from .storage_tools import copy_programs
from .target import unique_name
from .unpacked import unpacked

PACKAGES = ["open-iscsi", "libopeniscsiusr", "libisns0"]


def stage_with_units(root):
    """Copies it as the package installs it, for a guest that runs systemd."""
    copy_programs(unpacked(*PACKAGES), root)


def install(guest, initiator_name):
    """Gives the guest iscsiadm, iscsid and iscsistart, and a fresh /etc/iscsi."""
    shutil.copytree(unpacked(*PACKAGES), guest.share / "open-iscsi", dirs_exist_ok=True,
                    ignore=shutil.ignore_patterns("share", "bin", "libopeniscsiusr.so.0"))
    guest.load("crc32c_generic", "iscsi_tcp")
    guest.run(f"""
        cd /share/open-iscsi
        cp sbin/iscsiadm sbin/iscsid sbin/iscsistart /usr/sbin/
        cp usr/lib/*/libisns.so.0 /usr/lib/
        cp usr/lib/*/libopeniscsiusr.so.0* /usr/lib/
        mkdir -p /run/lock
        rm -rf /etc/iscsi
        cp -r etc/iscsi /etc/
        echo InitiatorName={initiator_name} >/etc/iscsi/initiatorname.iscsi
    """)


class OpenIscsi:
    """iscsid in the guest. It plays several hosts, with an iface for each initiator name."""

    def __init__(self, guest):
        self.guest = guest
        self._daemon = None

    def start(self):
        install(self.guest, unique_name("open-iscsi"))
        self.guest.load("sd_mod")
        self._daemon = self.guest.spawn("exec iscsid -f")
        self.guest.script(["until grep -q ISCSIADM_ABSTRACT /proc/net/unix; do sleep 0.1; done"])
        return self

    def close(self):
        if self._daemon and self.guest.is_fit():
            self.guest.run("iscsiadm -m node --logoutall=all || :; rm -r /etc/iscsi")
            self._daemon.signal()

    def login(self, target, initiator):
        """Returns the device of the target's one LUN."""
        iface = self._iface(initiator)
        return self.guest.run(f"""
            exec 3>&1 >&2
            iscsiadm -m iface -I {iface} -o new
            iscsiadm -m iface -I {iface} -o update -n iface.initiatorname -v {initiator}
            iscsiadm -m node -T {target.name} -p {target.portal} -I {iface} -o new
            iscsiadm -m node -T {target.name} -I {iface} --login
            cd $(dirname $(grep -lx {initiator} /sys/class/iscsi_session/*/initiatorname))
            until disk=$(ls device/target*/*/block) && [ -b /dev/$disk ]; do sleep 0.1; done
            echo /dev/$disk >&3""").stdout.strip()

    def logout(self, target, initiator):
        self.guest.run("iscsiadm", "-m", "node", "-T", target.name, "-I", self._iface(initiator),
                       "--logout")

    def can_write(self, device):
        result = self.guest.run("dd", "if=/dev/zero", f"of={device}", "bs=4k", "count=1",
                                "oflag=direct", status=None)
        assert result.returncode == 0 or "Invalid exchange" in result.stderr, result.stderr
        return result.returncode == 0

    @staticmethod
    def _iface(initiator):
        return initiator.rpartition(":")[2]
