"""The views of `holdfast status`, and what a target's text may do to any output."""

import json
import re

import nbd

from rig import MIB
from rig.nbd_clients import connected
from rig.scripted import MemoryDisk, Scripted
from rig.system import run, wait_until
from rig.unpacked import unpacked

HOSTILE = b'\x1b[2J"\\\n\t\xff{}'
ESCAPED = r'\x1b[2J"\\x0a\x09\xff{}'


def check_metrics(text):
    """Returns the samples as {name and labels: value}."""
    run(unpacked("prometheus") / "usr/bin/promtool", "check", "metrics", input=text)
    samples = [line.rpartition(" ") for line in text.splitlines() if not line.startswith("#")]
    values = {name: float(value) for name, _, value in samples}
    assert len(values) == len(samples)
    return values


def only(samples, *parts):
    [value] = [value for name, value in samples.items() if all(part in name for part in parts)]
    return value


def test_status_follows_an_outage(node, tgt):
    disk = nbd.NBD()
    disk.connect_uri(node.login(tgt.url)[1])
    disk.pwrite(bytes(MIB), 0)
    text = node.run("status").stdout
    assert re.search(r"State +serving", text) and "No faults so far." in text
    assert re.search(r"1 +disk +ready +16 MiB +0 B +1 MiB +0 +0 +0\n", text)
    assert re.search(r"ErrorRecoveryLevel +1 +0\n", text)
    assert re.search(r"MaxRecvDataSegmentLength +262144 +as offered; the target's own is 8192", text)

    tgt.stop()
    cookie = disk.aio_pread(nbd.Buffer(512), 0)
    wait_until(lambda: re.search(r"1 +disk +holding .* 1 +0\n", node.run("status").stdout))
    assert re.search(r"State +reconnecting", node.run("status", tgt.url).stdout)

    tgt.start()
    while not disk.aio_command_completed(cookie):
        disk.poll(-1)
    assert re.search(r"1 +Logins after a lost session", node.run("status").stdout)


def test_two_initiators_have_a_login_each(node, tgt):
    other = "iqn.2026-01.test:other"
    node.login(tgt.url)
    node.login(tgt.url, "--initiator-name", other)
    assert len(node.json("status")["logins"]) == 2
    [login] = node.json("status", "--initiator-name", other)["logins"]
    assert login["pid"] == node.json("status", tgt.url, "--initiator-name", other)["pid"]
    node.run("logout", tgt.url)
    assert tgt.initiators() == [other]


def test_watch_shows_the_rate_between_samples(node, tgt):
    uri = node.login(tgt.url)[1]
    watch = node.start("status", "--watch", "--interval", 0.1)
    rows = (line.split() for line in watch.stdout if re.match(r" +1 +ready", line))
    assert next(rows)[2:] == ["0", "0", "B", "-", "0", "B", "-", "0", "0"]
    with connected(uri) as disk:
        disk.pread(MIB, 0)
    busy = next(row for row in rows if row[3] != "0")
    assert busy[4] in ("KiB", "MiB") and busy[6] in ("us", "ms", "s")
    assert any(row[2:6] == ["0", "0", "B", "-"] for row in rows)

    lines = node.run("status", tgt.url, "--json", "--count", 2, "--interval", 0.1).stdout
    assert [json.loads(line)["luns"][1]["bytes_read"] for line in lines.splitlines()] == [MIB, MIB]


def test_metrics_pass_promtool(node, make_tgt):
    assert check_metrics(node.run("status", "--prometheus").stdout) == {}
    dead, idle, busy = make_tgt(), make_tgt(), make_tgt()
    node.login(dead.url)
    node.kill()
    node.login(idle.url)
    with connected(node.login(busy.url)[1]) as disk:
        disk.pwrite(bytes(4096), 0)

    samples = check_metrics(node.run("status", "--prometheus").stdout)
    assert only(samples, "login_up{", dead.name) == 0
    assert only(samples, "login_up{", busy.name) == 1
    assert only(samples, "lun_written_bytes_total", idle.name) == 0
    assert only(samples, "lun_written_bytes_total", busy.name, 'lun="1"') == 4096
    assert only(samples, busy.name, 'event="connections_lost"') == 0


class HostileDisk(MemoryDisk):
    def vpd_pages(self, task):
        return {0x80: HOSTILE, 0x83: bytes([2, 1, 0, len(HOSTILE)]) + HOSTILE}

    def inquiry(self, task):
        data = super().inquiry(task)
        return data if task.cdb[1] & 1 else data[:16] + HOSTILE.ljust(16) + data[32:]


def test_a_targets_text_is_escaped_everywhere(node, scope):
    target = scope.serve(Scripted(luns={1: HostileDisk()}, name='iqn.x:"/../\\$(a)\u00e9'))
    url = node.run("discover", target.portal).stdout.strip()
    assert re.fullmatch(r"[\w:/.%-]+", url, re.ASCII)

    login = node.json("login", url)
    assert login["target"] == target.name and login["luns"][0]["model"] == ESCAPED
    assert ESCAPED in node.run("luns", url).stdout
    assert only(check_metrics(node.run("status", "--prometheus").stdout), "lun_ready") == 1
    outputs = [node.run(*words).stdout for words in (
        ["luns", url], ["rescan", url], ["status"], ["status", "--count", 1],
        ["status", "--prometheus"], ["--complete", "logout", ""])]
    node.run("logout", url)
    for text in [*outputs, node.log()]:
        assert text and not re.search("[\x1b\ufffd]", text)
    for path in [*node.runtime_dir.iterdir(), *node.state_dir.iterdir()]:
        assert re.fullmatch(r"[0-9a-f]{12}\.\w+", path.name)
