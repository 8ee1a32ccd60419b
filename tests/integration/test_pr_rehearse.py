"""holdfast pr rehearse."""

import pytest

from rig.fencing import BLOCK, Witness, is_reserve_out, is_write
from rig.kinds import STOCK_LIO, on_targets
from rig.scripted import Scripted
from rig.scripted_reservations import ReservingDisk

AUTH, CONFLICT, UNSUPPORTED = 4, 7, 11


@on_targets("tgt", *STOCK_LIO, "scst", "spdk")
def test_a_real_target_stops_a_fenced_node(kind, make_target, node, make_proxy, rng):
    target = make_target(portals=2)
    data = rng.randbytes(4 * BLOCK)
    target.disk.write(data)
    link = make_proxy(target)
    done = node.run("pr", "rehearse", link.lun_url(1), "--portal", target.portals[1])
    print(done.stdout)
    assert "This target stops a fenced node." in done.stdout and done.stderr == ""
    assert ("plain_preempt=1" in done.stdout) == (kind in ("tgt", "spdk"))
    assert {pdu.expected_length for pdu in link.pdus(is_write)} == {0}
    assert target.disk.read(0, len(data)) == data
    assert node.json("pr", "read-keys", target.lun_url(1))["keys"] == []
    assert node.json("pr", "read-reservation", target.lun_url(1))["reservation"] is None


def test_a_lun_with_keys_is_refused(tgt, node, make_node, make_proxy):
    make_node().run("pr", "register", tgt.lun_url(1), "--key", "b2")
    link = make_proxy(tgt)
    assert "has keys" in node.run("pr", "rehearse", link.lun_url(1), status=CONFLICT).stderr
    assert link.pdus(is_reserve_out()) == [] and Witness(tgt).keys() == {0xB2}


def test_a_target_with_an_access_list_needs_a_second_name(make_lio, node):
    other = "iqn.2026-01.test:other"
    url = make_lio(acls=[node.name, other]).lun_url(1)
    assert "--victim-name" in node.run("pr", "rehearse", url, status=AUTH).stderr
    report = node.json("pr", "rehearse", url, "--victim-name", other)
    assert report["stops_fenced_node"] and report["preempt_and_abort"] and report["aptpl"]


class Unenforced(ReservingDisk):
    def lets_write(self, connection):
        return True


class Forgiving(ReservingDisk):
    """Checks a session's key once."""

    def lets_write(self, connection):
        connection.trusted = getattr(connection, "trusted", False) or super().lets_write(connection)
        return connection.trusted


class Unshared(ReservingDisk):
    def lets_write(self, connection):
        return connection.group == 2 or super().lets_write(connection)


@pytest.mark.parametrize("disk, step", [(Unenforced, "keyless"), (Forgiving, "victim"),
                                        (Unshared, "relogin")])
def test_a_target_that_lets_the_victim_write_is_found_out(scope, node, disk, step):
    target = scope.serve(Scripted(luns={1: disk()}, portals=2))
    report = node.json("pr", "rehearse", target.lun_url(1), "--portal", target.portals[1],
                       status=UNSUPPORTED)
    assert not report["stops_fenced_node"]
    assert [each["step"] for each in report["steps"] if not each["passed"]] == [step]
    assert target.disk.keys == {} and not any(target.disk.data)
