"""The fixtures of the integration tests. docs/testing.md describes them."""

import contextlib
import os
import random
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

pytest.register_assert_rewrite("rig")

from rig.guest import Guest
from rig.istgt import Istgt
from rig.lio import Lio
from rig.node import Node
from rig.proxy import Proxy
from rig.system import use_private_mounts
from rig.tgt import Tgt

DEFAULT_TIME_LIMIT = 300
SOAK_TIME_LIMIT = 3600
GUEST_CRASHED = pytest.StashKey()

os.environ["PATH"] += ":/usr/sbin:/sbin"
signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the fixtures still clean up
# A shell ignores SIGINT for its background commands, and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
use_private_mounts()


class Scope:
    """Owns what one test made. Nodes end before the servers that they are logged in to."""

    def __init__(self):
        # Not pytest's tmp_path, which is too long for a Unix socket's address.
        self.root = Path(tempfile.mkdtemp(prefix="hf-", dir="/tmp"))
        self.root.chmod(0o755)
        self.nodes = contextlib.ExitStack()
        self.servers = contextlib.ExitStack()
        self._count = 0

    def folder(self, kind):
        self._count += 1
        path = self.root / f"{kind}{self._count}"
        path.mkdir()
        return path

    def serve(self, server):
        self.servers.callback(server.close)
        return server.start()

    def close(self):
        try:
            with self.servers, self.nodes:
                pass
        finally:
            shutil.rmtree(self.root, ignore_errors=True)


class SharedGuest:
    """Boots on first use, and again after a test has left the guest unfit."""

    def __init__(self):
        self._scope = self._guest = None

    def get(self):
        if self._guest is None or not self._guest.is_fit():
            self.close()
            self._scope = Scope()
            self._guest = self._scope.serve(Guest(self._scope.folder("guest")))
        return self._guest

    def close(self):
        self._guest = None
        if self._scope is not None:
            self._scope.close()


@pytest.fixture
def scope():
    with contextlib.closing(Scope()) as made:
        yield made


@pytest.fixture
def scratch(scope):
    """An empty folder with a short path."""
    return scope.folder("scratch")


@pytest.fixture
def make_node(scope):
    def make(name=None):
        made = Node(scope.folder("node"), name)
        scope.nodes.callback(made.close)
        return made

    return make


@pytest.fixture
def node(make_node):
    return make_node()


@pytest.fixture
def make_tgt(scope):
    return lambda **options: scope.serve(Tgt(scope.folder("tgt"), **options))


@pytest.fixture
def tgt(make_tgt):
    return make_tgt()


@pytest.fixture
def make_istgt(scope):
    return lambda **options: scope.serve(Istgt(scope.folder("istgt"), **options))


@pytest.fixture
def istgt(make_istgt):
    return make_istgt()


@pytest.fixture(scope="session")
def shared_guest():
    with contextlib.closing(SharedGuest()) as shared:
        yield shared


@pytest.fixture
def guest(shared_guest, scope, request):
    running = shared_guest.get()
    seen = len(running.console())

    @scope.servers.callback
    def note_crash():
        request.node.stash[GUEST_CRASHED] = running.has_oopsed()

    scope.servers.callback(running.check_sanitizers)
    scope.servers.callback(lambda: print(running.console()[seen:][-8000:], end=""))
    return running


@pytest.fixture
def make_guest(scope):
    def make(**options):
        made = Guest(scope.folder("guest"), **options)
        scope.servers.callback(lambda: made.process and print(made.console()[-8000:], end=""))
        return scope.serve(made)

    return make


@pytest.fixture
def make_lio(scope, guest):
    return lambda **options: scope.serve(Lio(guest, **options))


@pytest.fixture
def lio(make_lio):
    return make_lio(erl=1)


@pytest.fixture
def make_proxy(scope, seed):
    def make(target, **options):
        made = scope.serve(Proxy(target, seed=seed, **options))
        scope.nodes.callback(lambda: print(f"The proxy's last PDUs:\n{made.transcript()}"))
        return made

    return make


@pytest.fixture
def seed():
    value = int(os.environ.get("HOLDFAST_TEST_SEED", "1"))
    print(f"HOLDFAST_TEST_SEED={value}")
    return value


@pytest.fixture
def rng(seed):
    return random.Random(seed)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"shared_guest", "make_guest"} & set(item.fixturenames):
            item.add_marker("guest")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    """LIO has races that crash its kernel. A test that fails with one gets one more, fresh guest."""
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    reports = runtestprotocol(item, log=False, nextitem=nextitem)
    if any(report.failed for report in reports) and item.stash.get(GUEST_CRASHED, False):
        item.warn(pytest.PytestWarning("the guest's kernel crashed, so the test ran again"))
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    """Fails a test that hangs, with the traceback of where it does."""
    limit = SOAK_TIME_LIMIT if item.get_closest_marker("soak") else DEFAULT_TIME_LIMIT
    if marker := item.get_closest_marker("timeout"):
        limit = marker.args[0]
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"still running after {limit} s"))
    signal.alarm(limit)
    yield
    signal.alarm(0)
