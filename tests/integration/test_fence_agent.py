"""fence_holdfast's interface: parameters, metadata, keys, refusals and the watchdog check."""

import hashlib
import itertools
import re
import shutil
import time
from xml.etree import ElementTree

import pytest

from rig import SOURCE
from rig.fencing import Member, Witness, is_reserve_out
from rig.machine import machine_fixture
from rig.node import program
from rig.system import Port, require, wait_until
from rig.target import Disk

__all__ = ["machine_fixture"]

KEY_LOST, UNKNOWN = 2, 245


@pytest.fixture
def tgt(make_tgt):
    return make_tgt(luns={1: Disk(), 2: Disk()}, keys={"DefaultTime2Wait": 0})


def write_conf(folder, names):
    nodes = "".join(f"  node {{\n    name: {name}\n    nodeid: {99 - position}\n  }}\n"
                    for position, name in enumerate(names))
    path = folder / "corosync.conf"
    path.write_text(f"totem {{\n  cluster_name: mycluster\n}}\nnodelist {{\n{nodes}}}\n")
    return path


def test_the_metadata_is_what_pacemaker_needs_and_the_manual_says(node):
    text = node.fence("-o", "metadata").stdout
    assert node.fence(input="action=metadata\n").stdout == text
    agent = ElementTree.fromstring(text)
    actions = {action.attrib.pop("name"): action.attrib for action in agent.iter("action")}
    assert actions == {"on": {"on_target": "1", "automatic": "1"}, "off": {}, "status": {},
                       "monitor": {}, "metadata": {}, "validate-all": {}}
    names = {parameter.get("name") for parameter in agent.iter("parameter")}
    assert names >= {"action", "plug", "port", "nodename", "key", "key_value", "devices", "aptpl",
                     "delay", "logfile", "verbose", "quiet", "power_timeout", "login_timeout"}
    assert set(re.findall(r"\bCm (\w+)", (SOURCE / "man/fence_holdfast.8").read_text())) >= names
    assert max(map(len, node.fence("--help").stdout.splitlines())) <= 80


def test_output_that_cannot_be_written_fails_the_metadata_but_changes_no_verdict(tgt, node):
    def agent(redirection, *arguments, status):
        return node.execute("sh", "-c", f'exec "$@" {redirection}', "-", program("fence_holdfast"),
                            *arguments, status=status)

    assert "No space left" in agent(">/dev/full", "-o", "metadata", status=1).stderr
    options = ["-v", "-k", "1", "-d", tgt.lun_url(1)]
    agent(">/dev/full", "-o", "status", *options, status=2)
    agent("<&- >&- 2>&-", "-o", "on", *options, status=0)
    assert Witness(tgt).reservation() == (1, 5)


@pytest.mark.parametrize("method, name, key", [("id", "node10", 0x6C9D0010),
                                               ("hash", "node2", 0x6C9D7888)])
def test_keys_are_those_of_fence_scsi(tgt, node, scratch, method, name, key):
    conf = write_conf(scratch, [f"node{number}" for number in range(12)])
    options = ["-n", name, f"--key-value={method}", "--corosync-conf", conf, "-d", tgt.lun_url(1)]
    assert node.fence("-o", "status", *options, status=2).stdout == "Status: OFF\n"
    node.fence("-o", "on", *options)
    assert Witness(tgt).reservation() == (key, 5)
    node.fence("-o", "status", "--key", f"0X00{key:X}", "-d", tgt.lun_url(1))


def test_names_whose_hashes_collide_are_refused(tgt, node, scratch):
    seen = {}
    for name in (f"node{number}" for number in itertools.count()):
        if (other := seen.setdefault(hashlib.md5(name.encode()).hexdigest()[:4], name)) != name:
            break
    options = ["--key-value=hash", "--corosync-conf", write_conf(scratch, [name, other]),
               "--devices", tgt.lun_url(1), "--plug", name]
    for action in ("validate-all", "monitor", "on", "off"):
        assert "collide" in node.fence("-o", action, *options, status=1).stderr
    assert Witness(tgt).keys() == set()


@pytest.mark.parametrize("kind", [pytest.param("lio", marks=pytest.mark.guest), "tgt"])
def test_a_key_that_another_node_has_is_refused(request, make_node, kind):
    target = request.getfixturevalue(kind)
    first, second = (Member(make_node(), 1, target) for _ in range(2))
    first.agent("on")
    assert "keys collide" in second.agent("on", status=1).stderr
    assert Witness(target).registrations() == [first.key]
    first.agent("on")


def test_off_refuses_what_would_be_unsafe(tgt, make_node, make_proxy):
    link = make_proxy(tgt)
    fencer, victim = Member(make_node(), 1, link), Member(make_node(), 2, tgt)
    victim.agent("on")
    assert "never registers in order to fence" in fencer.agent("off", victim, status=1).stderr
    assert link.pdus(is_reserve_out()) == []

    fencer.agent("on")
    assert "never fences itself" in fencer.agent("off", status=1, plain_preempt=1).stderr
    for settings in ({}, {"plain_preempt": "no"}):
        assert "plain_preempt=1" in fencer.agent("off", victim, status=1, **settings).stderr
    assert "lacks APTPL" in fencer.agent("on", status=1, aptpl=1).stderr
    assert Witness(tgt).keys() == {fencer.key, victim.key}


def test_off_never_takes_a_mistyped_name_for_a_fenced_node(tgt, make_node, scratch):
    member = Member(make_node(), 1, tgt)
    member.agent("on")
    result = member.agent("off", status=1, key="", key_value="hash", plug="nod2",
                          corosync_conf=write_conf(scratch, ["node1", "node2"]))
    assert "no node 'nod2'" in result.stderr and result.stdout == ""


def test_off_never_passes_over_a_clone_of_a_target(tgt, make_tgt, make_node):
    clone = make_tgt(name=tgt.name)
    fencer, victim = Member(make_node(), 1, tgt, plain_preempt=1), Member(make_node(), 2, clone)
    fencer.agent("on")
    victim.agent("on")
    both = f"{tgt.lun_url(1)},{clone.lun_url(1)}"
    for action in ("validate-all", "off"):
        assert "at both" in fencer.agent(action, victim, status=1, devices=both).stderr
    assert Witness(clone).keys() == {victim.key}


def test_on_says_when_it_replaces_this_nodes_key(tgt, node):
    member = Member(node, 1, tgt)
    member.agent("on")
    assert "given up" not in member.agent("on").stderr
    assert "given up its key 0x6c9d0001" in member.agent("on", key="b2").stderr


def test_off_restores_a_missing_reservation(tgt, make_node):
    fencer, victim = (Member(make_node(), number, tgt, plain_preempt=1) for number in (1, 2))
    victim.agent("on")
    fencer.agent("on")
    victim.node.run("pr", "release", tgt.lun_url(1))
    began = time.monotonic()
    fencer.agent("off", victim, delay=1)
    assert time.monotonic() - began >= 1
    assert Witness(tgt).reservation() == (fencer.key, 5)


def test_on_refuses_a_disk_that_only_its_holder_may_write(tgt, make_node):
    holder = make_node()
    holder.run("pr", "register", tgt.lun_url(1), "--key", "b2")
    holder.run("pr", "reserve", tgt.lun_url(1), "--type", "1")
    assert "only its holder" in Member(make_node(), 1, tgt).agent("on", status=1).stderr


def test_a_node_on_any_disk_is_on(tgt, make_node):
    member = Member(make_node(), 1, tgt, luns=[2])
    member.agent("on")
    both = f"{tgt.lun_url(1)}, {tgt.lun_url(2)}"
    assert "only 1 of the 2" in member.agent("status", devices=both).stderr


def test_every_failure_is_exit_code_1(tgt, node, scope):
    closed = Port()
    scope.servers.callback(closed.close)
    good = f"devices={tgt.lun_url(1)}\nkey=1\n"
    node.fence(input=f"{good}action=monitor\n")
    for lines, message in [
        ("action=validate-all", "devices is required"),
        (f"{good}action=reboot", "no action 'reboot'"),
        (f"{good}action on", "line 3"),
        (f"{good}action=", "action is empty"),
        (f"{good}key=0", "cannot be 0"),
        (f"{good}key=node1", "hexadecimal"),
        (f"{good}key=", "plug or nodename"),
        (f"{good}key_value=name", "id or hash"),
        (f"{good}aptpl=maybe", "1 or 0"),
        (f"{good}delay=soon", "seconds"),
        (f"{good}devices={tgt.url}", "no LUN is named"),
        (f"{good}devices={tgt.lun_url(9)}\naction=status", "no LUN 9"),
        (f"{good}devices=/dev/null", "no device that Holdfast attached"),
        (f"{good}devices=iscsi://{closed}/{tgt.name}/1\naction=status", "refused"),
        (f"{good}key=\nplug=n\ncorosync_cmap_path=/bin/false", "is corosync running"),
    ]:
        assert message in node.fence(input=lines, status=1).stderr, lines
    assert "unknown option" in node.fence("--frob", status=1).stderr


def test_input_as_a_cluster_or_an_editor_writes_it(tgt, node, scratch):
    lines = ["# a comment", "", "agent=fence_holdfast", "pcmk_host_list=a b", "action=off",
             "  Action = ON ", f'devices="{tgt.lun_url(1)} {tgt.lun_url(2)}"', "port=node0",
             "nodename=node1", f"corosync-conf={write_conf(scratch, ['node0', 'node1'])}",
             "power_timeout=20", f"logfile={scratch / 'log'}"]
    done = node.fence(input="\r\n".join(lines).encode("utf-16"), text=False)
    assert done.stderr == b""
    assert [Witness(tgt).keys(lun) for lun in (1, 2)] == [{0x6C9D0001}] * 2
    assert "registered key 0x6c9d0001" in (scratch / "log").read_text()


def test_saved_names_and_secrets(make_tgt, node):
    secret = "fence-secret-1234"
    tgt = make_tgt(chap=("user", secret))
    url = tgt.lun_url(1).replace("//", f"//user%{secret}@")
    agent = node.spawn(program("fence_holdfast"), "-o", "off", "-k1", "--delay=600", "-d", url)
    wait_until(lambda: (line := open(f"/proc/{agent.pid}/cmdline").read()) and secret not in line)
    done = node.fence("-v", "-o", "on", "-k", "a1", "-d", url)
    assert secret not in done.stdout + done.stderr
    for option in ("-o", "-k", "-n", "-H"):
        assert secret not in node.fence("-d", url, option, url, status=1).stderr

    node.run("save", "shared", tgt.url, "--user", "user", "--secret-file", node.secret_file(secret))
    node.fence("-o", "status", "-k", "a1", "-d", "shared/1")


def test_an_attached_device(tgt, make_node):
    require("nbdfuse", root=True)
    victim = Member(make_node(), 1, tgt, luns=[2])
    fencer = Member(make_node(), 2, tgt, luns=[2], plain_preempt=1)
    device = victim.node.run("attach", tgt.lun_url(2)).stdout.strip()
    write = ["dd", "if=/dev/urandom", f"of={device}", "bs=4k", "count=1", "oflag=direct,sync"]
    try:
        victim.agent("on", devices=device)
        victim.node.execute(*write)
        fencer.agent("on")
        fencer.agent("off", victim)
        frozen = tgt.luns[2].read(0, 4096)
        victim.node.execute(*write, status=1)
    finally:
        victim.node.run("logout", "--force", tgt.url)
    assert tgt.luns[2].read(0, 4096) == frozen != bytes(4096)
    victim.node.fence("test", status=KEY_LOST)


def test_a_device_of_the_kernels_nbd_driver(machine, tgt, make_node):
    url = machine.url(tgt, lun=2)
    device = machine.attach(url)
    assert re.fullmatch(r"/dev/nbd\d+", device)
    victim = Member(None, 1, tgt)
    fencer = Member(make_node(), 2, tgt, luns=[2], plain_preempt=1)
    write = f"dd if=/dev/urandom of={device} bs=4k count=1 oflag=direct,sync"
    machine.run(f"""ln -sf {device} /run/shared-disk
                    /build/fence_holdfast -o on -k {victim.key:x} -d /run/shared-disk
                    {write}""")
    assert [Witness(tgt).keys(lun) for lun in (1, 2)] == [set(), {victim.key}]

    fencer.agent("on")
    fencer.agent("off", victim)
    frozen = tgt.luns[2].read(0, 4096)
    machine.run(write, status=1)
    assert tgt.luns[2].read(0, 4096) == frozen != bytes(4096)
    machine.run("/build/fence_holdfast", "-o", "status", "-k", f"{victim.key:x}", "-d", device,
                status=2)
    machine.run("/build/fence_holdfast", "test", status=KEY_LOST)
    machine.run(f"""holdfast logout --force {url} || :
                    rm /run/shared-disk /run/holdfast/*.watch /var/lib/holdfast/*.keys""")


@pytest.mark.parametrize("logged_in", [True, False], ids=["logged in", "without a login"])
def test_the_watchdog_check_trips_on_the_loss_of_any_one_key(tgt, make_node, scratch, logged_in):
    watched = Member(make_node(), 1, tgt, luns=[1, 2])
    other = Member(make_node(), 2, tgt, luns=[2], plain_preempt=1)
    check = scratch / "fence_holdfast_check"
    check.symlink_to(program("fence_holdfast"))
    watched.node.execute(check)
    if logged_in:
        watched.login()
    watched.agent("on")
    other.agent("on")
    watched.node.execute(check, "test")

    other.agent("off", watched)
    assert "lost its key 0x6c9d0001" in watched.node.execute(check, "test", status=KEY_LOST).stderr
    watched.node.execute(check, status=KEY_LOST)
    watched.node.execute(check, "repair", KEY_LOST, status=KEY_LOST)

    # After a reboot it lets the node wait to be unfenced.
    watched.node.kill()
    shutil.rmtree(watched.node.runtime_dir)
    watched.node.execute(check, "test")


def test_an_outage_does_not_trip_the_watchdog(tgt, node):
    Member(node, 1, tgt, luns=[1, 2]).agent("on")
    tgt.stop()
    assert len(node.fence("test", status=UNKNOWN).stderr.splitlines()) == 1
    tgt.start()
    node.fence("test", status=KEY_LOST)


@pytest.mark.parametrize("saved", [True, False], ids=["saved", "given as options"])
def test_the_watchdog_check_logs_in_as_a_login_that_has_died_did(make_tgt, make_node, saved):
    secret = "fence-secret-1234"
    tgt = make_tgt(chap=("user", secret))
    watched = Member(make_node(), 1, tgt)
    other = Member(make_node(), 2, tgt, plain_preempt=1)
    other.settings["devices"] = tgt.lun_url(1).replace("//", f"//user%{secret}@")
    options = ["--user", "user", "--secret-file", watched.node.secret_file(secret)]
    if saved:
        watched.node.run("save", "shared", tgt.url, *options)
    watched.node.login(*(["shared"] if saved else [tgt.url, *options]))
    watched.agent("on")
    other.agent("on")
    watched.node.kill()
    watched.node.fence("test")
    other.agent("off", watched)
    watched.node.fence("test", status=KEY_LOST)
    tgt.stop()
    assert "had lost its key" in watched.node.fence("test", status=KEY_LOST).stderr
