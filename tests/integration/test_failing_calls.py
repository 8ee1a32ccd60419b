"""Each allocation and system call fails in turn; see faults/."""

import collections
import shutil

import nbd
import pytest

from rig.ledger import Ledger, complaint_of
from rig.node import program, take_sanitizer_reports
from rig.system import wait_until


def test_login_io_and_recovery_survive_any_failing_call(node, make_tgt):
    tgt = make_tgt(chap=("host", "secret-of-host"), mutual=("array", "secret-of-array"))
    options = {"url": f"iscsi://localhost:{tgt.port}/{tgt.name}", "initiator-name": node.name,
               "user": "host", "secret": "secret-of-host", "target-user": "array",
               "target-secret": "secret-of-array", "chap-algorithms": "md5", "bind": "127.0.0.1",
               "erl": 0, "timeout": 60}
    words = [word for option in options.items() for word in option]
    lines = node.execute(program("tests/faults/fail_each_call"), *words, timeout=280).stdout
    runs = [line.split("\t") for line in lines.splitlines()]
    print(len(runs), "runs:", *sorted({" ".join(run) for run in runs}), sep="\n")
    assert {"malloc", "calloc", "socket", "bind", "connect", "recvmsg", "sendmsg", "epoll_ctl",
            "getaddrinfo", "pthread_create", "RAND_bytes"} <= {run[0] for run in runs}
    # Once logged in, a failed socket call is one more fault to recover from.
    assert [run[1] for run in runs if run[0] == "connect"][-1] == "ok"
    assert {run[1] for run in runs} <= {"ok", "system", "unreachable", "unsupported"}


class Round:
    """One life of a login, in which a single call fails."""

    def __init__(self, node, proxy, ledger, secret):
        self.node, self.proxy, self.ledger, self.secret = node, proxy, ledger, secret
        self.complaints = []

    def run(self, *arguments):
        """The output of a command that succeeded; None after one that said why it did not."""
        done = self.node.execute(program("tests/faults/failing_holdfast"), *arguments, status=None,
                                 env={"HOLDFAST_LEDGER": self.ledger.path}, timeout=60)
        if done.returncode == 0:
            return done.stdout
        self.complaints.append(complaint_of(done))
        return None

    def run_logged_in(self, *arguments):
        return self.run(*arguments, "--user", "host", "--secret-file", self.secret, "--erl", 0)

    def use_disk(self, uri, data):
        disk = nbd.NBD()
        try:
            disk.connect_uri(uri)
            disk.pwrite(data[:512], 0)
            self.proxy.cut()
            disk.pwrite(data[512:], 512, nbd.CMD_FLAG_FUA)
            assert disk.pread(len(data), 0) == data
            disk.shutdown()
        except nbd.Error as error:
            self.complaints.append(str(error))

    def live(self, data, thorough):
        url = self.proxy.url
        if thorough:
            self.run_logged_in("luns", url)
        if (output := self.run_logged_in("login", url)) is not None:
            [uri] = [word for word in output.split() if word.startswith("nbd+unix://")]
            self.use_disk(uri, data)
            if thorough:
                self.run_logged_in("pr", "register-ignore", f"{url}/1", "--param-sark", "0x1")
                self.run("status", "--json")
                self.run_logged_in("pr", "unregister", f"{url}/1", "--param-rk", "0x1")
            self.run("logout", "--force", url)

    def end(self):
        self.ledger.disarm()
        if self.node.pids():
            self.node.run("logout", "--force", self.proxy.url)
        wait_until(lambda: not self.node.pids(), "the login's process to end")
        reports = take_sanitizer_reports(self.node.folder)
        assert not reports, f"after {self.ledger.failed_call()} failed:\n{reports}"


@pytest.mark.parametrize("thorough", [
    pytest.param(False, id="each place", marks=pytest.mark.timeout(900)),
    pytest.param(True, id="each chain of callers", marks=pytest.mark.soak)])
def test_the_commands_and_their_login_survive_any_failing_call(
        node, make_tgt, make_proxy, scratch, rng, thorough):
    proxy = make_proxy(make_tgt(chap=("host", "secret-of-host")), record=False)
    secret = node.secret_file("secret-of-host")
    ledger = Ledger(scratch / "ledger", depth=64 if thorough else 1)
    failed = collections.Counter()
    while True:
        shutil.rmtree(node.state_dir, ignore_errors=True)
        shutil.rmtree(node.runtime_dir, ignore_errors=True)
        ledger.arm()
        this = Round(node, proxy, ledger, secret)
        this.live(rng.randbytes(5000), thorough)
        this.end()
        print(ledger.failed_call(), *this.complaints, sep="\t")
        if not ledger.failed_call():
            break
        failed[ledger.failed_call()] += 1
    assert not this.complaints, "it failed without a fault"
    print(failed.total(), "places:", dict(failed))
    assert {"malloc", "strdup", "mmap", "mkdir", "fsync", "rename", "fork", "signalfd", "listen",
            "accept4", "sendmsg", "epoll_ctl", "pthread_create"} <= set(failed)
