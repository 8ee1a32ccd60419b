"""A host with ext4 by UUID, LUKS, LVM on a whole LUN and an md mirror moves over from open-iscsi."""

import re
import shutil

import pytest

from rig import MIB, SOURCE, open_iscsi, storage_tools, volumes
from rig.filesystems import stored_files
from rig.machine import Writer
from rig.release import Release
from rig.system import wait_until
from rig.systemd_host import SystemdHost
from rig.target import Disk

INITIATOR = "iqn.1993-08.org.debian:01:5e1f"
CHAP = ("alice", "twelve-letters")
VOLUME_KEY = bytes(range(64))
UUIDS = {name: f"00000000-0000-4000-8000-00000000000{number}"
         for number, name in enumerate(["plain", "luks", "mirror"])}
FOLDERS = ["plain", "vault", "volume", "mirror"]

# The logical volume lacks _netdev, so systemd would unmount it only after the network has gone.
FSTAB = f"""
UUID={UUIDS['plain']} /srv/plain ext4 _netdev 0 2
/dev/mapper/vault /srv/vault ext4 _netdev 0 2
/dev/group/volume /srv/volume ext4 nofail 0 2
UUID={UUIDS['mirror']} /srv/mirror ext4 _netdev 0 2
"""
CRYPTTAB = f"vault UUID={UUIDS['luks']} /etc/vault.key luks,_netdev\n"

# Nothing orders it against the disks. It keeps a file open, and writes to it as it slowly stops.
DATABASE = """
[Service]
ExecStart=/bin/sh -c 'exec >/srv/volume/database; trap "sleep 8; echo closed; exit" TERM; \\
    sleep infinity & wait'
KillMode=mixed
"""


def documented_steps():
    text = (SOURCE / "docs/migrating.md").read_text()
    block = re.search(r"```sh\n(.*?)```", text, re.S)[1]
    return [line.partition("#")[0].strip() for line in block.splitlines()]


def set_up_under_open_iscsi(machine, host, targets):
    records = "".join(f"iscsiadm -m node -o new -T {target.name} -p {portal}\n"
                      for target, portal in zip(targets, host.portals))
    data, spare = (f"/dev/disk/by-path/ip-{portal}-iscsi-{target.name}-lun"
                   for target, portal in zip(targets, host.portals))
    machine.run(f"""
        {records}
        iscsiadm -m node -o update -n node.startup -v automatic \\
            -n node.session.auth.authmethod -v CHAP -n node.session.auth.username -v {CHAP[0]} \\
            -n node.session.auth.password -v {CHAP[1]}
        iscsiadm -m node -o new -T iqn.2026-01.com.example:manual -p {host.portals[0]}
        systemctl enable --now iscsid.service open-iscsi.service
        udevadm wait -t 120 {data}-1 {data}-2 {data}-3 {data}-4 {spare}-1
        mdadm --create -R /dev/md/mirror -l 1 -n 2 --assume-clean {data}-1 {spare}-1
        {storage_tools.LUKS_FORMAT} --sector-size 4096 --uuid {UUIDS['luks']} \\
            --volume-key-file /etc/volume.key {data}-3 /etc/vault.key
        cryptsetup open --key-file /etc/vault.key {data}-3 vault
        vgcreate group {data}-4
        lvcreate -n volume -l 100%FREE group
        format() {{
            folder=/srv/$1 device=$2; shift 2
            mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0 "$@" $device
            mount -o _netdev $device $folder
            echo before >$folder/old
        }}
        format plain {data}-2 -U {UUIDS['plain']}
        format vault /dev/mapper/vault
        format volume /dev/group/volume
        format mirror /dev/md/mirror -U {UUIDS['mirror']}
        cp /etc/staged/* /etc/
    """, timeout=400)


def make_host(scope, kernel, targets):
    host = SystemdHost(scope, kernel, targets, [*storage_tools.MODULES, "crc32c_generic"])
    storage_tools.stage(host.root)
    open_iscsi.stage_with_units(host.root)
    host.write("etc/iscsi/initiatorname.iscsi", f"InitiatorName={INITIATOR}\n")
    host.write("etc/staged/fstab", FSTAB)
    host.write("etc/staged/crypttab", CRYPTTAB)
    host.write("etc/vault.key", "open sesame", 0o600)
    (host.root / "etc/volume.key").write_bytes(VOLUME_KEY)
    host.write("etc/systemd/system/database.service", DATABASE)
    for folder in [*(f"srv/{name}" for name in FOLDERS), "var/lib/dpkg"]:
        (host.root / folder).mkdir(parents=True)
    return host


def install_package(host, release):
    shutil.copy(release.package, host.share / "holdfast.deb")
    # The guest has the host's libraries, and no record of them.
    return host.machine.run("dpkg --force-depends --install /share/holdfast.deb", timeout=300)


def migrate(host, data):
    machine = host.machine
    refusal = machine.holdfast("import", "--enable", status=6).stderr
    assert "systemctl disable open-iscsi.service" in refusal
    changes = "find /etc -name '*.conf' -path '*/holdfast/*' -o -name 'holdfast-attach@*'"
    assert machine.run(changes).stdout == ""
    *steps, reboot = documented_steps()
    machine.run("\n".join(steps), timeout=300)
    assert sorted(path.rpartition("/")[2] for path in machine.run(changes).stdout.split()) == [
        "data.conf", "holdfast-attach@data.service", "holdfast-attach@spare.service", "manual.conf",
        "spare.conf"]
    assert f"{data.name} --logout" in machine.holdfast("attach", "data", status=6).stderr
    # open-iscsi would log out under the running array.
    machine.run("umount /srv/*; mdadm --stop /dev/md/mirror; cryptsetup close vault; vgchange -an")
    assert host.prepare_next_boot(reboot) == []


def boot_before_the_targets(host, targets):
    for target in targets:
        target.stop()
    machine = host.power_on()
    wait_until(lambda: machine.guest.console().count("Failed to start") >= len(targets),
               "the first logins to fail", timeout=300)
    for target in targets:
        target.start()
    host.wait_until_booted()
    machine.run("""until findmnt /srv/volume; do sleep 1; done
                   systemctl start database.service""")
    return machine


def upgrade_under_writers(host, release):
    """Returns the writers, by folder."""
    machine = host.machine
    writers = {name: Writer(machine, f"/srv/{name}", pause=0.5) for name in FOLDERS}
    programs = "for pid in $(pidof holdfast); do stat -Lc %i /proc/$pid/exe; done | sort -u"
    (before,) = machine.run(programs).stdout.split()
    install_package(host, release)
    machine.run("systemctl restart holdfast-attach@data holdfast-attach@spare")
    (after,) = machine.run(programs).stdout.split()
    assert after != before
    for writer in writers.values():
        writer.advances()
        writer.stop()
    return writers


# In CI, test_boot.py has systemd on the other kernel.
@pytest.mark.timeout(2400)
@pytest.mark.parametrize("kernel", [pytest.param("6.1", marks=pytest.mark.soak), "6.12"])
@pytest.mark.guest
def test_a_host_moves_over_with_its_fstab_and_crypttab(scope, kernel, make_tgt):
    release = Release()
    luns = {1: Disk(48 * MIB), 2: Disk(48 * MIB, thin=True), 3: Disk(48 * MIB), 4: Disk(53 * MIB)}
    data = make_tgt(name="iqn.2026-01.com.example:data", luns=luns, chap=CHAP)
    spare = make_tgt(name="iqn.2026-01.com.example:spare", luns={1: Disk(48 * MIB)}, chap=CHAP)
    targets = [data, spare]
    host = make_host(scope, kernel, targets)
    machine = host.power_on()
    host.wait_until_booted()
    set_up_under_open_iscsi(machine, host, targets)
    install_package(host, release)
    migrate(host, data)

    machine = boot_before_the_targets(host, targets)
    data.add_lun(5, Disk())
    assert machine.run("cat /etc/fstab /etc/crypttab").stdout == FSTAB + CRYPTTAB
    assert [target.initiators() for target in targets] == [[INITIATOR]] * 2
    assert machine.run("cat /srv/*/old").stdout == "before\n" * len(FOLDERS)
    assert "[UU]" in machine.read("/proc/mdstat")
    checks = machine.run("systemctl list-units --no-legend --state active 'systemd-fsck@*'").stdout
    assert len(checks.splitlines()) == len(FOLDERS)

    luns[2].write(b"freed" * MIB, 40 * MIB)
    machine.run("systemctl start fstrim.service")
    assert luns[2].read(40 * MIB, 5 * MIB) == bytes(5 * MIB)

    writers = upgrade_under_writers(host, release)
    machine.run("udevadm wait -t 100 "
                f"/dev/disk/by-path/ip-{host.portals[0]}-iscsi-{data.name}-lun-5")

    machine.run("""sysctl vm.dirty_writeback_centisecs=0
                   for folder in /srv/*; do echo dirty >$folder/last; done""")
    assert stored_files(luns[2]).get("last") != b"dirty\n"
    assert host.shut_down() == []

    stored = {"plain": luns[2], "vault": volumes.decrypted(luns[3], VOLUME_KEY),
              "volume": volumes.first_logical_volume(luns[4]),
              "mirror": volumes.mirrored(luns[1], spare.disk)}
    for name, disk in stored.items():
        writers[name].check(disk)
        files = stored_files(disk)
        assert (files["old"], files["last"]) == (b"before\n", b"dirty\n"), name
    assert stored_files(stored["volume"])["database"] == b"closed\n"
    assert [target.initiators() for target in targets] == [[], []]
