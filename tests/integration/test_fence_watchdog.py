"""Debian's watchdog daemon, set up as docs/fencing.md says, reboots a guest that was fenced."""

import re
import shutil

import pytest

from rig.fencing import Member
from rig.machine import INSTALL, Machine
from rig.system import wait_until
from rig.unpacked import unpacked

WATCHED_KEY = "b2"
FINE, KEY_LOST, UNKNOWN = 0, 2, 245


@pytest.mark.parametrize("patience", ["retry-timeout = 1", pytest.param("", marks=pytest.mark.soak)],
                         ids=["hasty", "default"])
def test_a_fenced_node_reboots_and_an_unreachable_one_does_not(make_guest, tgt, make_proxy, node,
                                                               patience):
    guest = make_guest(memory=768, modules=["softdog"], setup=INSTALL)
    files = unpacked("watchdog")
    shutil.copy(files / "usr/sbin/watchdog", guest.share)
    guest.write("/etc/watchdog.conf", (files / "etc/watchdog.conf").read_text() + f"""
watchdog-device = /dev/watchdog
{patience}
""")
    proxy = make_proxy(tgt)
    url = Machine(guest).url(proxy)
    guest.run("holdfast", "login", url)
    guest.run("fence_holdfast", "--action", "on", "--key", WATCHED_KEY, "--devices", url)
    survivor = Member(node, 1, tgt, plain_preempt=1)
    survivor.agent("on")

    daemon = guest.spawn("""mkdir -p /etc/watchdog.d
                            ln -s /build/fence_holdfast /etc/watchdog.d/
                            exec /share/watchdog --foreground --verbose""")

    def wait_for_checks(status, count):
        def seen():
            assert guest.is_running() and daemon.poll() is None, daemon.stderr
            return daemon.stderr.count(f"fence_holdfast returned {status} ")

        goal = seen() + count
        wait_until(lambda: seen() >= goal, f"checks that return {status}", timeout=120)

    wait_for_checks(FINE, 1)
    proxy.refuse()
    proxy.cut()
    wait_for_checks(UNKNOWN, 2)
    proxy.restore()
    wait_for_checks(FINE, 1)

    survivor.agent("off", key=WATCHED_KEY)
    wait_until(lambda: not guest.is_running(), "the guest to reboot", timeout=200)
    assert f"lost its key 0x{WATCHED_KEY}" in daemon.stderr
    assert f"shutting down the system because of error {KEY_LOST} " in daemon.stderr
    assert re.search("Initiating system reboot|reboot: Restarting", guest.console())
