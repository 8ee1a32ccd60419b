"""A planned restart: the successor serves the same NBD sockets, and no request is lost."""

import os
import shutil
import signal

import nbd
import pytest

from rig import MIB, faults
from rig.nbd_clients import READ, WRITE, BareClient, connected, fio_command, fio_report, verify_options
from rig.node import program
from rig.pdu import Op
from rig.system import wait_until
from rig.target import Disk
from rig.two_paths import Stranding

USAGE, NOT_FOUND, BUSY, UNSUPPORTED = 2, 5, 6, 11
SYNCHRONIZE_CACHE = (0x35, 0x91)


def test_clients_at_work_notice_nothing(node, make_tgt, make_proxy):
    proxy = make_proxy(make_tgt(luns={1: Disk(16 * MIB)}))
    uri = node.login(proxy.url)[1]
    pid = node.json("status", proxy.url)["pid"]
    fio = node.spawn(*fio_command(uri, **verify_options(size="16m", time_based=1, runtime=600)))
    for _ in range(5):
        seen = len(proxy.pdus(Op.COMMAND))
        wait_until(lambda: len(proxy.pdus(Op.COMMAND)) > seen + 50, "fio to go on")
        node.run("restart")
    seen = len(proxy.pdus(Op.COMMAND))
    wait_until(lambda: len(proxy.pdus(Op.COMMAND)) > seen + 50, "fio to go on")
    fio.send_signal(signal.SIGINT)
    job = fio_report(fio.communicate()[0])
    print("the longest request, in ms:", max(job[way]["lat_ns"]["max"] for way in ("read", "write")) / 1e6)

    assert node.json("status", proxy.url)["pid"] == pid
    assert len(proxy.pdus(Op.LOGOUT)) == 5
    assert len(proxy.working_isids()) == 1


def test_the_installed_program_takes_over_with_the_same_settings(node, make_tgt, scratch):
    tgt = make_tgt(chap=("alice", "twelve-letters"))
    installed = shutil.copy(program("holdfast"), scratch)
    node.run("save", "data", tgt.url.replace("//", "//alice%twelve-letters@"))
    uri = node.execute(installed, "login", "data/1", "--read-only").stdout.strip()
    node.run("forget", "data")
    before = node.json("status", tgt.url)
    tgt.disk.write(b"kept", 0)
    with connected(uri) as handle:
        os.unlink(installed)
        assert "cannot run" in node.run("restart", status=None).stderr
        shutil.copy(program("holdfast"), scratch)
        node.run("restart", tgt.url)
        assert handle.pread(4, 0) == b"kept"
        handle.block_status(MIB, 0, lambda *_: 0)
        with pytest.raises(nbd.Error, match="not permitted"):
            handle.pwrite(bytes(512), 0)

    after = node.json("status", tgt.url)
    assert (after["pid"], after["saved_name"]) == (before["pid"], "data")
    assert os.readlink(f"/proc/{after['pid']}/exe") == installed
    with open(f"/proc/{after['pid']}/cmdline") as words:
        assert "twelve" not in words.read()
    node.run("logout", tgt.url)
    assert node.pids() == []


@pytest.mark.parametrize("sent", [10, 28 + 100])
def test_a_request_that_has_partly_arrived_is_finished_first(node, tgt, sent):
    client = BareClient(node.login(tgt.url)[1])
    write = client.request(WRITE, 0, 512) + b"x" * 512
    client.socket.sendall(write[:sent])
    restart = node.start("restart")
    assert "waiting" in restart.stderr.readline()
    client.socket.sendall(write[sent:] + client.request(READ, 512, 512)[:sent % 28])
    assert restart.wait() == 0
    assert client.reply() == (0, b"") and tgt.disk.read(0, 512) == b"x" * 512
    client.socket.sendall(client.request(READ, 512, 512)[sent % 28:])
    assert client.reply(512) == (512, bytes(512))
    client.close()


def test_a_stuck_client_has_the_restart_refused(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    client = BareClient(node.login(proxy.url, "--timeout", 4)[1])
    client.socket.sendall(client.request(WRITE, 0, 512))
    assert "an NBD request did not end" in node.run("restart", status=BUSY).stderr
    client.socket.sendall(bytes(512))
    assert client.reply() == (0, b"")
    client.socket.sendall(client.request(READ, 512, 512))
    assert client.reply(512) == (512, bytes(512))
    assert not proxy.pdus(Op.LOGOUT)
    client.close()


def test_writes_are_flushed_first_and_a_failure_reaches_their_client(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    with connected(node.login(proxy.url)[1]) as handle:
        handle.pwrite(b"x" * 512, 0)
        node.run("restart")
        assert any(pdu.cdb[0] in SYNCHRONIZE_CACHE for pdu in proxy.pdus(Op.COMMAND))
        handle.flush()

        handle.pwrite(b"y" * 512, 0)
        tgt.stop()
        tgt.disk.write(b"x" * 512, 0)  # as if its cache were lost
        tgt.start()
        handle.pread(512, MIB)
        assert "the flush failed" in node.run("restart").stderr
        with pytest.raises(nbd.Error, match="Input/output"):
            handle.flush()
        handle.flush()


def test_it_is_refused_while_a_successor_could_not_log_in(node, make_tgt):
    tgt = make_tgt(chap=("alice", "twelve-letters"))
    secret = node.secret_file("twelve-letters")
    with connected(node.login(tgt.url, "--user", "alice", "--secret-file", secret)[1]) as handle:
        tgt.stop()
        wait_until(lambda: node.json("status", tgt.url)["luns"][1]["state"] == "holding")
        assert "waiting for the target" in node.run("restart", status=BUSY).stderr
        tgt.start()
        handle.pread(512, 0)
        secret.unlink()
        assert str(secret) in node.run("restart", status=UNSUPPORTED).stderr
        handle.pread(512, 0)


def test_the_successor_waits_out_an_outage(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    with connected(node.login(proxy.url)[1]) as handle:
        cuts = proxy.on(Op.LOGIN, faults.cut, times=2)
        node.run("restart")
        assert cuts.hits == 2 and handle.pread(512, 0) == bytes(512)


def test_a_socket_is_never_served_from_another_disk(node, tgt, make_proxy):
    proxy = make_proxy(tgt)
    client = BareClient(node.login(proxy.url)[1])
    cuts = proxy.on(Op.LOGIN, faults.cut, every=1)
    restart = node.start("restart")
    wait_until(lambda: cuts.hits)
    client.socket.sendall(client.request(WRITE, 0, 512) + b"x" * 512)
    other = tgt.add_lun(1, Disk(tgt.remove_lun(1).size))
    proxy.clear_rules()
    assert restart.wait() == 0
    with pytest.raises(ConnectionResetError):
        client.reply()
    assert other.allocated() == 0 and "not as it was" in node.log()
    client.close()


def test_with_no_login(node, tgt, scratch):
    assert node.run("restart").stderr == ""
    node.run("restart", tgt.url, status=NOT_FOUND)
    (scratch / "file").write_text("kept")
    node.execute("sh", "-c", f"{program('holdfast')} --successor 3 3<>{scratch}/file", status=USAGE)
    assert (scratch / "file").read_text() == "kept"


def test_it_is_refused_while_an_old_write_is_guarded(node, make_tgt, make_proxy):
    first = make_tgt()
    second = make_tgt(name=first.name, luns={1: Disk(serial=first.disk.serial, path=first.disk.path)})
    volume = Stranding(node, first, [make_proxy(first), make_proxy(second)])
    volume.finish(volume.strand_write())
    volume.wait_for(guarded=1)
    assert "guards against an old write" in node.run("restart", status=BUSY).stderr
    volume.proxies[0].restore()
    volume.wait_for(guarded=0)
    node.run("restart")
    volume.nbd.pread(512, 0)
