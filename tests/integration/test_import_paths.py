"""import: which records become paths of one saved target, and which names it can take."""

import json

import pytest

from rig import open_iscsi
from rig.scripted import Scripted
from rig.target import Disk
from rig.volume import Volume

NOT_FOUND = 5
NAME = "iqn.2026-01.test:disk"


def write_record(folder, name, portal, tag=1, found_at=None, iface="default", **keys):
    """As iscsiadm lays it out. `found_at` is the portal whose discovery listed it."""
    host, port = portal.rsplit(":", 1)
    lines = {"node.name": name, "node.tpgt": tag, "node.conn[0].address": host,
             "node.conn[0].port": port, "node.discovery_type": "static", **keys}
    if found_at:
        lines["node.discovery_type"] = "send_targets"
        lines["node.discovery_address"], lines["node.discovery_port"] = found_at.rsplit(":", 1)
    path = folder / "nodes" / name / f"{host},{port},{tag}" / iface
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{key} = {value}\n" for key, value in lines.items()))
    return path


def saved(node):
    return {path.stem: path.read_text().splitlines()[3:] for path in node.config_dir.glob("*.conf")}


def test_twin_servers_stay_two_targets_that_work_side_by_side(node, tgt, make_tgt, scratch):
    twin = make_tgt(name=tgt.name, luns={1: Disk(serial=tgt.disk.serial)})
    servers = sorted([tgt, twin], key=lambda server: server.portal)
    records = [write_record(scratch, tgt.name, each.portal, found_at=each.portal) for each in servers]
    targets = node.json("import", scratch)["targets"]
    assert [target["url"] for target in targets] == [each.url for each in servers]
    assert "redundancy is lost" in targets[1]["not_carried_over"][0]

    volumes = [Volume(node, target["name"]) for target in targets]
    for number, volume in enumerate(volumes):
        volume.nbd.pwrite(b"%d" % number * 512, 0)
    assert [each.disk.read(0, 1) for each in servers] == [b"0", b"1"]

    before = saved(node)
    records[0].unlink()
    again, = node.json("import", scratch)["targets"]
    assert (again["name"], again["result"], saved(node)) == (targets[1]["name"], "kept", before)


def test_a_name_that_is_saved_for_another_server_is_not_taken_over(node, scratch):
    node.run("save", "disk", f"iscsi://127.0.0.1:1/{NAME}")
    write_record(scratch, NAME, "127.0.0.1:2")
    target, = node.json("import", scratch)["targets"]
    assert (target["name"], target["result"]) == ("disk-2", "saved")
    assert "instance = disk-2" in saved(node)["disk-2"]


@pytest.mark.parametrize("records, groups", [
    ([(1, 1, 1), (2, 1, 1)], [[1, 2]]),
    ([(1, 1, None), (2, 2, None)], [[1, 2]]),
    ([(1, 1, None), (2, 1, None)], [[1], [2]]),
    ([(1, -1, None), (2, 2, None)], [[1], [2]]),
    ([(1, 1, 1), (2, 2, 1), (3, 1, 3), (4, 2, 3)], [[1, 2], [3, 4]]),
], ids=["listed together", "two tags", "one tag", "no tag", "twins with two tags each"])
def test_records_of_one_name_are_joined_on_evidence(node, scratch, records, groups):
    for port, tag, found_at in records:
        write_record(scratch, NAME, f"127.0.0.1:{port}", tag, found_at and f"127.0.0.1:{found_at}")
    result = node.run("import", scratch)
    assert [[int(line.split("127.0.0.1:")[1][0]) for line in lines if "127.0.0.1" in line]
            for _, lines in sorted(saved(node).items())] == groups
    assert ("redundancy is lost" in result.stdout) == (len(groups) > 1)


def test_joining_by_hand_as_advised_survives_the_next_import(node, scratch):
    for port in (1, 2):
        write_record(scratch, NAME, f"127.0.0.1:{port}")
    advice, = node.json("import", scratch)["targets"][1]["not_carried_over"]
    node.run(*advice.split('"')[1].split()[1:])
    node.run("forget", "disk-2")
    report = node.json("import", scratch)
    assert [(target["result"], target["not_carried_over"]) for target in report["targets"]] == [
        ("kept", [])]


def test_other_names_at_other_portals_may_be_lost_redundancy(node, scratch):
    write_record(scratch, NAME + "-a", "127.0.0.1:1")
    write_record(scratch, NAME + "-b", "127.0.0.1:1")
    assert "redundancy" not in node.run("import", "-n", scratch).stdout
    write_record(scratch, NAME + "-c", "127.0.0.1:2")
    assert "redundancy is lost" in node.run("import", "-n", scratch).stdout


def test_what_dm_multipath_has_joined_becomes_one_target(guest, tgt, make_tgt, scope):
    serial = tgt.disk.serial
    other = make_tgt(luns={1: Disk(serial=serial, path=tgt.disk.path)})
    twin, unrelated = make_tgt(luns={1: Disk(serial=serial)}), make_tgt()
    servers = {each.name: guest.reach(each.portal) for each in (tgt, other, twin, unrelated)}
    open_iscsi.install(guest, "iqn.1993-08.org.debian:01:5e1f")
    guest.load("sd_mod", "dm-multipath", "dm-round-robin")
    daemon = guest.spawn("exec iscsid -f")
    scope.nodes.callback(daemon.signal)
    scope.nodes.callback(guest.run, "dmsetup remove --noudevsync pair; iscsiadm -m node -u; "
                                    "rm -r /etc/iscsi /tmp/imported", status=None)
    logins = "\n".join(f"iscsiadm -m node -o new -T {name} -p {portal}"
                       for name, portal in servers.items())
    report = json.loads(guest.run(f"""
        until grep -q ISCSIADM_ABSTRACT /proc/net/unix; do sleep 0.1; done
        {{ {logins}; iscsiadm -m node -l; }} >&2
        until [ "$(ls -d /sys/block/sd* | wc -l)" = 4 ]; do sleep 0.1; done
        disk() {{ cd "$(dirname "$(grep -lx "$1" /sys/class/iscsi_session/*/targetname)")"
                 cat device/target*/*:1/block/*/dev; }}
        dmsetup create --noudevsync -u mpath-{serial} pair --table \\
            "0 32768 multipath 0 0 1 1 round-robin 0 2 1 $(disk {tgt.name}) 1 $(disk {other.name}) 1"
        HOLDFAST_CONFIG_DIR=/tmp/imported /build/holdfast import --json""").stdout)

    assert len(report["targets"]) == 3 and report["not_carried_over"] == []
    losses = [loss for target in report["targets"] for loss in target["not_carried_over"]]
    assert len(losses) == 1 and "same WWID" in losses[0]
    first, second = sorted([tgt.name, other.name])
    assert guest.read(f"/tmp/imported/{first.rpartition(':')[2]}.conf").splitlines()[3:5] == [
        f"url = iscsi://{servers[first]}/{first}", f"portal = iscsi://{servers[second]}/{second}"]


def test_sessions_and_the_discovery_account_are_carried_over(node, make_tgt, scratch):
    tgt = make_tgt(discovery_chap=("finder", "twelve-letters"))
    write_record(scratch, tgt.name, tgt.portal, found_at=tgt.portal,
                 **{"node.session.nr_sessions": 3, "node.conn[0].timeo.noop_out_timeout": 0})
    discovery = scratch / "send_targets" / tgt.portal.replace(":", ",") / "st_config"
    discovery.parent.mkdir(parents=True)
    discovery.write_text("discovery.sendtargets.auth.username = finder\n"
                         "discovery.sendtargets.auth.password = twelve-letters\n")
    target, = node.json("import", scratch)["targets"]
    assert target["not_carried_over"] == []
    assert "discovery failed" not in node.run("login", target["name"], "--multipath").stderr
    assert len(node.json("status", target["name"])["paths"]) == 3


@pytest.mark.parametrize("portals, sessions, kept", [(1, 32, 16), (3, 8, 5), (10, 1, 1)])
def test_more_paths_than_a_login_can_have_are_cut_down(node, scratch, portals, sessions, kept):
    for port in range(portals):
        write_record(scratch, NAME, f"127.0.0.1:{10 + port}", tag=port,
                     **{"node.session.nr_sessions": sessions})
    target, = node.json("import", scratch)["targets"]
    lines = saved(node)["disk"]
    assert len(target["not_carried_over"]) == 1
    assert sum("127.0.0.1" in line for line in lines) == min(portals, 8)
    assert kept == 1 or f"sessions = {kept}" in lines


def test_an_import_of_no_usable_record_fails_and_changes_nothing(node, scratch):
    (scratch / "initiatorname.iscsi").write_text("InitiatorName=iqn.2026-01.test:old\n")
    write_record(scratch, NAME, "127.0.0.1:1", **{"iface.transport_name": "iser"})
    result = node.run("import", scratch, status=NOT_FOUND, env={"HOLDFAST_INITIATOR_NAME": None})
    assert "iser" in result.stdout and "nothing was imported" in result.stderr
    assert not node.config_dir.exists()


@pytest.mark.parametrize("name", [
    "iqn.2026-01.test:pool/vol@snap", "iqn.2026-01.test:100%?target_user=x", "eui.0123456789ABCDEF",
    "iqn.2026-01.test:données 磁盘", "my disk #1 ;'a' \"b\" ", ".hidden~", "iqn.2026-01.test:",
    "x" * 223])
def test_every_name_that_discover_prints_can_be_saved_and_imported(node, scope, scratch, name):
    target = scope.serve(Scripted(name=name))
    url, = node.run("discover", target.portal).stdout.splitlines()
    node.run("save", "typed", url)
    node.run("save", "first", "typed/1")
    write_record(scratch, name, target.portal)
    imported, = node.json("import", scratch)["targets"]
    assert imported["url"] == url
    for each in ("first", imported["name"]):
        node.run("luns", each)
