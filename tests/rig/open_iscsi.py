"""Debian's open-iscsi, as a peer. It is unpacked, never installed, and runs only in a guest."""

import shutil

from .storage_tools import copy_programs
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
