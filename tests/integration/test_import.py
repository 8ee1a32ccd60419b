"""import, on records that the real iscsiadm has written, and on some that were edited."""

from rig import open_iscsi
from rig.node import program
from rig.system import require

NOT_FOUND = 5
INITIATOR = "iqn.1993-08.org.debian:01:5e1f"
CHAP, MUTUAL = ("alice", '"twelve #letters"'), ("array", "other-twelve-letters")
OWN_NAME = {"HOLDFAST_INITIATOR_NAME": None}


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns)
            for path in folder.rglob("*") if path.is_file()}


def saved_lines(node, name):
    return set((node.config_dir / f"{name}.conf").read_text().splitlines()[3:])


def run_iscsiadm(guest, script):
    """Returns a copy of the guest's /etc/iscsi. Only discovery needs iscsid."""
    open_iscsi.install(guest, INITIATOR)
    daemon = guest.spawn("exec iscsid -f")
    try:
        guest.run(f"""
            until grep -q ISCSIADM_ABSTRACT /proc/net/unix; do sleep 0.1; done
            change() {{ iscsiadm -m node -T "$1" -o update -n "$2" -v "$3"; }}
            {script}
            rm -rf /share/iscsi; cp -r /etc/iscsi /share/; rm -r /etc/iscsi""")
    finally:
        daemon.signal()
    return guest.share / "iscsi"


def test_a_discovered_target_with_mutual_chap(node, guest, make_lio):
    lio = make_lio(groups=2, acls=[INITIATOR], chap=CHAP, mutual=MUTUAL)
    folder = run_iscsiadm(guest, f"""
        echo 'node.conn[0].iscsi.HeaderDigest = CRC32C' >>/etc/iscsi/iscsid.conf
        iscsiadm -m discovery -t sendtargets -p {lio.portal}
        iscsiadm -m node -o update -n node.session.auth.authmethod -v CHAP \\
            -n node.session.auth.username -v {CHAP[0]} \\
            -n node.session.auth.password -v '{CHAP[1]}' \\
            -n node.session.auth.username_in -v {MUTUAL[0]} \\
            -n node.session.auth.password_in -v {MUTUAL[1]} \\
            -n node.session.iscsi.MaxBurstLength -v 524288 \\
            -n node.session.timeo.replacement_timeout -v 5 -n node.startup -v automatic""")
    before = snapshot(folder)
    name = lio.name.rpartition(":")[2]

    assert node.json("import", folder, "-n", env=OWN_NAME)["targets"][0]["result"] == "new"
    assert not node.config_dir.exists()
    result = node.run("import", folder, env=OWN_NAME)
    assert "letters" not in result.stdout + result.stderr
    losses = result.stdout.partition("Not carried over:\n")[2].splitlines()
    assert [line.split()[1] for line in losses] == [
        "node.startup", "node.session.timeo.replacement_timeout"]
    assert snapshot(folder) == before

    status = node.json("login", name, env=OWN_NAME)
    assert status["initiator_name"] == INITIATOR
    assert {path["portal"] for path in status["paths"]} == set(lio.portals)
    path = next(path for path in status["paths"] if path["state"] == "up")
    assert path["authentication"].startswith("mutual CHAP")
    offered = {key: value["offered"] for key, value in path["keys"].items()}
    assert (offered["HeaderDigest"], offered["MaxBurstLength"]) == ("CRC32C", "524288")
    assert offered["ErrorRecoveryLevel"] == "1", "open-iscsi's default of 0 is not a choice"
    node.run("logout", name, env=OWN_NAME)

    node.run("save", name, name, "--erl", 1, env=OWN_NAME)
    assert node.json("import", folder, env=OWN_NAME)["targets"][0]["result"] == "kept"
    assert "erl = 1" in saved_lines(node, name)


def test_static_records_interfaces_and_what_cannot_be_used(node, guest):
    folder = run_iscsiadm(guest, """
        iscsiadm -m iface -I bound -o new
        iscsiadm -m iface -I bound -o update -n iface.net_ifacename -v lo \\
            -n iface.initiatorname -v iqn.2026-01.test:other -n iface.mtu -v 9000
        iscsiadm -m node -o new -T iqn.2026-01.test.a:Disk_1 -p [::1]:3333 -I bound
        iscsiadm -m node -o new -T iqn.2026-01.test.b:disk_1 -p localhost:3334,4
        iscsiadm -m node -o new -T iqn.2026-01.test.c:fast -p localhost:3335 -I iser
        change iqn.2026-01.test.b:disk_1 node.conn[0].iscsi.DataDigest None,CRC32C
        change iqn.2026-01.test.b:disk_1 node.session.auth.username unused
        change iqn.2026-01.test.b:disk_1 node.conn[0].timeo.noop_out_interval 0
        echo 'discovery.sendtargets.auth.password = letters' >>/etc/iscsi/iscsid.conf
        echo 'node.session.auth.password = letters' >>/etc/iscsi/iscsid.conf""")
    (folder / "nodes/broken").write_text("node.name = x\nletters\n")

    report = node.json("import", folder)
    assert "letters" not in str(report)
    assert saved_lines(node, "disk_1") == {
        "url = iscsi://[::1]:3333/iqn.2026-01.test.a:Disk_1", "bind = lo",
        "initiator-name = iqn.2026-01.test:other"}
    assert saved_lines(node, "disk_1-2") == {
        "url = iscsi://localhost:3334/iqn.2026-01.test.b:disk_1", "data-digest = auto",
        "ping-interval = 0", f"initiator-name = {INITIATOR}"}
    (mtu,), () = (target["not_carried_over"] for target in report["targets"])
    assert "iface.mtu = 9000" in mtu
    for loss, words in zip(report["not_carried_over"],
                           ["discovery", "added later", "broken, line 2", "iser"], strict=True):
        assert words in loss


def write_database(folder, *lines):
    (folder / "nodes").mkdir()
    (folder / "initiatorname.iscsi").write_text(f"InitiatorName={INITIATOR}\n")
    record = ["node.name = iqn.2026-01.test:disk # ours", "node.conn[0].address = localhost", *lines]
    (folder / "nodes/disk").write_bytes("\n".join(record).encode("latin-1"))
    return folder


def test_a_record_that_was_edited(node, scratch):
    node.run("import", write_database(
        scratch, 'node.conn[0].port = "3333"', "Node.Session.Auth.Username = web",
        "Node.Session.Auth.Password = twelve #letters", "node.session.iscsi.ERL =\t1 # for LIO"))
    assert saved_lines(node, "disk") == {
        "url = iscsi://localhost:3333/iqn.2026-01.test:disk", "user = web", "erl = 1",
        'secret = "twelve #letters"', f"initiator-name = {INITIATOR}"}


def test_a_dry_run_foresees_what_cannot_be_saved(node, scratch):
    write_database(scratch, "node.session.auth.password = s\xe9same")
    report = node.json("import", "--dry-run", scratch, status=NOT_FOUND)
    assert report == node.json("import", scratch, status=NOT_FOUND)
    assert report["targets"] == [] and "not UTF-8" in report["not_carried_over"][0]


def test_another_hosts_records_do_not_rename_this_one(node, scratch):
    require("unshare", root=True)
    script = """mount -t tmpfs private /etc; mkdir /etc/iscsi
                echo InitiatorName=iqn.2026-01.test:this-host >/etc/iscsi/initiatorname.iscsi
                "$0" import "$1"; test ! -e "$HOLDFAST_CONFIG_DIR/initiatorname.iscsi"
                "$0" import /etc/iscsi"""
    node.execute("unshare", "--mount", "sh", "-ec", script, program("holdfast"),
                 write_database(scratch), env=OWN_NAME)
    assert f"initiator-name = {INITIATOR}" in saved_lines(node, "disk")
    assert "this-host" in (node.config_dir / "initiatorname.iscsi").read_text()


def test_a_folder_without_open_iscsi(node, scratch):
    assert "open-iscsi" in node.run("import", scratch, status=NOT_FOUND).stderr
    assert not node.config_dir.exists()
