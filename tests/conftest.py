"""The fixtures of the integration tests. docs/testing.md describes them."""

import contextlib
import os
import random
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("rig")

from rig.gotgt import Gotgt
from rig.guest import Guest
from rig.guest_image import DEFAULT_KERNEL
from rig.istgt import Istgt
from rig.kinds import BUILT
from rig.lio import Lio
from rig.node import Node
from rig.proxy import Proxy
from rig.schedule import schedule
from rig.scst import Scst
from rig.spdk import Spdk
from rig.system import use_private_mounts
from rig.tgt import Tgt

DEFAULT_TIME_LIMIT = 300
SOAK_TIME_LIMIT = 3600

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
    """Boots on first use, and again when the guest is unfit or a test needs another kind."""

    def __init__(self):
        self._scope = self._guest = self._kind = None

    def get(self, **kind):
        if self._guest is None or kind != self._kind or not self._guest.is_fit():
            self.close()
            self._scope, self._kind = Scope(), kind
            self._guest = self._scope.serve(Guest(self._scope.folder("guest"), **kind))
        return self._guest

    def close(self):
        scope, self._scope, self._guest = self._scope, None, None
        if scope is not None:
            scope.close()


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
def kernel():
    """The guest's version of Linux. A test chooses others by parametrizing this name."""
    return DEFAULT_KERNEL


@pytest.fixture
def guest(shared_guest, scope, kernel, request):
    mended_lio = request.node.get_closest_marker("mended_lio") is not None
    running = shared_guest.get(kernel=kernel, mended_lio=mended_lio)
    seen = len(running.console())
    scope.servers.callback(running.check)
    scope.servers.callback(lambda: print(running.console()[seen:][-8000:], end=""))
    return running


@pytest.fixture
def make_guest(scope, kernel):
    def make(**options):
        made = Guest(scope.folder("guest"), **{"kernel": kernel, **options})
        scope.servers.callback(lambda: made.process and print(made.console()[-8000:], end=""))
        return scope.serve(made)

    return make


@pytest.fixture
def make_lio(scope, guest):
    return lambda **options: scope.serve(Lio(guest, **options))


@pytest.fixture
def lio(make_lio):
    return make_lio()


@pytest.fixture
def make_scst(scope, guest):
    return lambda **options: scope.serve(Scst(guest, **options))


@pytest.fixture
def make_spdk(scope):
    return lambda **options: scope.serve(Spdk(scope.folder("spdk"), **options))


@pytest.fixture
def make_gotgt(scope, guest):
    return lambda **options: scope.serve(Gotgt(guest, **options))


@pytest.fixture
def make_target(kind, kernel, request):
    """For tests that rig.kinds.on_targets() parametrizes."""
    return request.getfixturevalue(f"make_{kind}")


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
        if {f"make_{kind}" for kind in BUILT} & set(item.fixturenames):
            item.add_marker("soak")
            item.add_marker("targets")
    schedule(items)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_call(item):
    """Fails a test that hangs, with the traceback of where it does."""
    is_long = item.get_closest_marker("soak") and not item.get_closest_marker("targets")
    limit = SOAK_TIME_LIMIT if is_long else DEFAULT_TIME_LIMIT
    if marker := item.get_closest_marker("timeout"):
        limit = marker.args[0]
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"still running after {limit} s"))
    signal.alarm(limit)
    yield
    signal.alarm(0)
