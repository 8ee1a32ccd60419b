"""A guest with systemd as its first process, which keeps its files from one boot to the next."""

import re

from .guest import Guest
from .machine import Machine
from .system import run, wait_until

# The network's end is a unit here, so a shutdown in the wrong order loses the dirty data.
NETWORK = """
[Unit]
DefaultDependencies=no
Before=network.target shutdown.target
Wants=network.target
Conflicts=shutdown.target
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStop=/busybox ip link set eth0 down
"""
FILES = {
    "etc/systemd/system/link.service": NETWORK,
    "etc/systemd/system/multi-user.target.d/guest.conf": "[Unit]\nWants=link.service\n",
    # Under emulation, a busy machine needs longer than the defaults allow.
    "etc/systemd/system.conf.d/guest.conf":
        "[Manager]\nDefaultDeviceTimeoutSec=600\nDefaultTimeoutStartSec=600\nDefaultTimeoutStopSec=600\n",
    "etc/systemd/system/mdadm-last-resort@.timer.d/guest.conf":
        "[Timer]\nOnActiveSec=\nOnActiveSec=600\n",
    "etc/machine-id": "4f6c1c0e8a7b4d3e9c2b5a1d0e9f8c7b\n",  # or a first boot would enable every unit
}
# These only make an emulated boot slow.
MASKED = ["ldconfig.service", "systemd-hwdb-update.service", "systemd-udev-trigger.service",
          "systemd-journal-catalog-update.service", "systemd-firstboot.service",
          "systemd-sysusers.service", "systemd-tmpfiles-setup.service", "systemd-binfmt.service",
          "systemd-tmpfiles-setup-dev.service", "systemd-random-seed.service", "timers.target",
          "systemd-update-utmp.service", "systemd-journal-flush.service", "modprobe@drm.service",
          "systemd-timesyncd.service", "systemd-pstore.service", "getty.target",
          "systemd-logind.service", "systemd-update-utmp-runlevel.service", "mdmonitor.service",
          "modprobe@fuse.service", "modprobe@configfs.service", "modprobe@efi_pstore.service",
          "modprobe@loop.service", "dev-hugepages.mount", "dev-mqueue.mount", "systemd-repart.service",
          "sys-kernel-debug.mount", "sys-kernel-tracing.mount", "systemd-sysctl.service",
          "proc-sys-fs-binfmt_misc.automount", "systemd-remount-fs.service",
          "systemd-modules-load.service", "kmod-static-nodes.service", "systemd-update-done.service"]
SETUP = """
tar -C / -xf /share/root.tar --no-overwrite-dir
[ ! -e /share/usr.tar ] || tar -C /usr -xf /share/usr.tar --no-overwrite-dir
for generator in /usr/lib/systemd/system-generators/*; do
    case $generator in *-fstab-* | *-cryptsetup-*) ;; *) set -- "$@" "$generator" ;; esac
done
rm -f "$@"
"""
KERNEL_ERRORS = re.compile(r"I/O error|EXT4-fs error|Aborting journal|Disk failure")


class SystemdHost:
    """Put files into `root` before the first boot. The guest finds each of `targets` at the portal
    that `portals` has for it."""

    def __init__(self, scope, kernel, targets, modules=()):
        self.root = scope.folder("root")
        self._scope, self._targets = scope, targets
        self._options = {"kernel": kernel, "modules": modules}
        self._archives = None
        self.machine = None
        self._prepare()
        for name, text in FILES.items():
            self.write(name, text)
        for unit in MASKED:
            (self.root / "etc/systemd/system" / unit).symlink_to("/dev/null")
        self.enable("remote-fs.target")

    def _prepare(self):
        # LeakSanitizer needs ptrace, which the unit's sandbox forbids.
        self._guest = Guest(self._scope.folder("guest"), setup=SETUP, **self._options,
                            init="/lib/systemd/systemd --unit=multi-user.target",
                            cmdline="systemd.setenv=ASAN_OPTIONS=detect_leaks=0")
        self.share = self._guest.share
        self.portals = [self._guest.reach(target.portal) for target in self._targets]

    def write(self, name, text, mode=0o644):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)

    def enable(self, unit):
        wants = self.root / "etc/systemd/system/multi-user.target.wants"
        wants.mkdir(exist_ok=True)
        (wants / unit).symlink_to(f"../{unit}")  # only the link's own name counts

    def power_on(self, setup=""):
        """Returns the Machine as soon as systemd starts."""
        guest = self._guest
        if self._archives:
            for name in ("root.tar", "usr.tar"):
                (self._archives / name).rename(guest.share / name)
        else:
            run("tar", "-C", self.root, "-cf", guest.share / "root.tar",
                *(path.name for path in self.root.iterdir()))
        (guest.share / "setup").write_text((guest.share / "setup").read_text() + setup)
        guest.env["PATH"] = "/usr/sbin:/usr/bin"
        self._scope.servers.callback(lambda: print(guest.console()[-10000:]))
        self.machine = Machine(self._scope.serve(guest))
        self._scope.nodes.callback(self._print_journal, guest)
        return self.machine

    @staticmethod
    def _print_journal(guest):
        if guest.is_running():
            print(guest.run("journalctl -b -n 150", status=None).stdout)

    def wait_until_booted(self):
        wait_until(lambda: re.search("Reached target.*Multi-User", self._guest.console()),
                   "the boot to end", timeout=400)

    def shut_down(self, command="systemctl poweroff"):
        """Returns the kernel's complaints about disks, since the boot."""
        self.machine.spawn(command)
        wait_until(lambda: not self._guest.is_running(), "the guest to power off", timeout=400)
        return [line for line in self._guest.console().splitlines() if KERNEL_ERRORS.search(line)]

    def prepare_next_boot(self, command):
        """Keeps the files, and shuts down with the command."""
        self.machine.run("""tar -C / -cf /share/root.tar etc srv var/lib
                            tar -C /.usr/upper -cf /share/usr.tar --exclude system-generators \\
                                --exclude ./lib/modules .""")
        self._archives = self.share
        errors = self.shut_down(command)
        self._prepare()
        return errors
