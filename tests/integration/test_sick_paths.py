"""Paths that are up and do not work: errors, silence, and ALUA states that need acting on."""

import pytest

from rig.kinds import on_targets
from rig.lio import CONFIGFS, Alua
from rig.pdu import Op
from rig.scripted import HOLD, Check, Scripted, Status
from rig.scripted_disks import (EXPLICIT, NON_OPTIMISED, OPTIMISED, READ_10, STANDBY, UNAVAILABLE,
                                WRITE_10, AluaDisk, SickDisk)
from rig.system import wait_until
from rig.target import Disk
from rig.volume import Volume, fails_with

BLOCK = b"a" * 4096
SET_TARGET_PORT_GROUPS = 0xA4
SYMPTOMS = {
    "no-storage": Check(0x02, 0x08),
    "aborted": Check(0x0B, 0x44),
    "not-my-lun": Check(0x05, 0x94, 0x01),
    "busy": Status(0x08),
    "silent": HOLD,
}


def two_paths(node, first, second, *arguments, states=("optimised", "optimised")):
    volume = Volume(node, first.url, "--portal", second, *arguments)
    volume.verify_paths()
    volume.wait_for(path_states=list(states))
    return volume


@pytest.mark.parametrize("symptom", SYMPTOMS)
def test_io_leaves_a_sick_path_until_it_works(node, scope, symptom):
    target = scope.serve(Scripted(luns={1: SickDisk()}, portals=2))
    volume = two_paths(node, target, target.portals[1], "--command-timeout", 1)
    target.disk.symptoms[1] = SYMPTOMS[symptom]
    volume.nbd.pwrite(BLOCK, 0)
    assert volume.lun()["path_states"] == ["failing", "optimised"]
    del target.tasks[:]
    for _ in range(40):
        volume.nbd.pwrite(BLOCK, 4096)
        assert volume.nbd.pread(4096, 0) == BLOCK
    volume.nbd.flush()
    assert {task.connection.group for task in target.tasks if task.cdb[0] == WRITE_10} == {2}
    target.disk.symptoms.clear()
    volume.wait_for(path_states=["optimised", "optimised"])
    volume.nbd.pread(4096, 0)
    assert (target.tasks[-1].cdb[0], target.tasks[-1].connection.group) == (READ_10, 1)


def test_io_leaves_a_lio_gateway_that_has_lost_its_storage(node, scope, guest, make_lio, make_proxy):
    """Each portal group has a backstore of its own on the one file, as two gateways would."""
    store = f"{CONFIGFS}/core/fileio_0/second_gateway"
    scope.servers.callback(guest.run, f"rmdir {store}")
    lio = make_lio(groups=2, luns={1: Disk(slow=True)})
    link = f"{lio.group_path(2)}/lun/lun_1/store"
    guest.script([f"mkdir -p {store}",
                  f"printf fd_dev_name={lio.disk.path},fd_dev_size={lio.disk.size} >{store}/control",
                  f"printf {lio.disk.serial} >{store}/wwn/vpd_unit_serial",
                  f"printf 1 >{store}/enable", f"printf IBLOCK >{store}/wwn/product_id",
                  f"rm {link}", f"ln -s {store} {link}"])
    first = make_proxy(lio)
    volume = two_paths(node, first, lio.portals[1])
    lio.disk.stop_device()
    for index in range(20):
        volume.nbd.pwrite(BLOCK, 4096 * index)
        assert volume.nbd.pread(4096, 4096 * index) == BLOCK
    volume.nbd.flush()
    assert volume.lun()["path_states"] == ["failing", "optimised"]
    assert "02/08/00" in node.log()
    assert [pdu.cdb[0] for pdu in first.pdus(Op.COMMAND)].count(WRITE_10) <= 2


def test_with_every_path_sick_the_error_surfaces(node, scope):
    target = scope.serve(Scripted(luns={1: SickDisk()}, portals=2))
    volume = two_paths(node, target, target.portals[1], "--command-timeout", 1)
    volume.nbd.flush()
    target.disk.symptoms = dict.fromkeys((1, 2), SYMPTOMS["no-storage"])
    with fails_with("EIO"):
        volume.nbd.pread(4096, 0)
    del target.disk.symptoms[2]
    volume.nbd.pread(4096, 0)


def test_an_unavailable_port_is_not_a_removed_lun(node, scope, make_proxy):
    disk = AluaDisk({1: OPTIMISED, 2: NON_OPTIMISED})
    target = scope.serve(Scripted(luns={1: disk}, portals=2))
    proxy = make_proxy(target)
    volume = two_paths(node, proxy, target.portals[1], states=("optimised", "non-optimised"))
    disk.states = {1: UNAVAILABLE, 2: UNAVAILABLE}
    proxy.refuse()
    proxy.cut()
    write = volume.start_write(BLOCK)
    volume.wait_for(state="holding", path_states=["down", "unavailable"])
    node.run("rescan", proxy.url, status=None)
    assert volume.lun()["state"] == "holding"
    disk.states[2] = OPTIMISED
    volume.finish(write)
    assert disk.data[:4096] == BLOCK


@on_targets("scst")
def test_scsts_unavailable_port_is_waited_for(node, make_target, make_proxy):
    scst = make_target(controllers=2, alua=True)
    scst.set_alua({2: Alua.NON_OPTIMIZED})
    first, second = (scst.controller_proxy(make_proxy, number) for number in (1, 2))
    volume = two_paths(node, first, second.portal, "--timeout", 5,
                       states=("optimised", "non-optimised"))
    scst.set_alua({2: Alua.UNAVAILABLE})
    first.refuse()
    first.cut()
    write = volume.start_write(BLOCK)
    volume.wait_for(state="holding", path_states=["down", "unavailable"])
    wait_until(lambda: any(pdu.data[:1] == b"\x20" for pdu in second.pdus(Op.DATA_IN)), "001b")
    node.run("rescan", first.url, status=None)
    assert volume.lun()["state"] == "holding"
    scst.set_alua({2: Alua.OPTIMIZED})
    volume.finish(write)
    assert scst.disk.read(0, 4096) == BLOCK


def test_an_array_that_never_switches_itself_is_asked_to(node, scope, make_proxy):
    disk = AluaDisk({1: OPTIMISED, 2: STANDBY}, tpgs=EXPLICIT)
    target = scope.serve(Scripted(luns={1: disk}, portals=2))
    proxy = make_proxy(target)
    volume = two_paths(node, proxy, target.portals[1], states=("optimised", "standby"))
    proxy.refuse()
    proxy.cut()
    volume.nbd.pwrite(BLOCK, 0)
    assert disk.states == {1: STANDBY, 2: OPTIMISED} and disk.data[:4096] == BLOCK
    proxy.restore()
    volume.wait_for(path_states=["standby", "optimised"])
    assert volume.counter("port_activations") == 1


@pytest.mark.parametrize("access_type", [2, 3], ids=["explicit", "both"])
def test_lio_is_asked_to_make_its_standby_port_active(node, make_lio, make_proxy, access_type):
    lio = make_lio(groups=2, alua=True)
    lio.set_alua({2: Alua.STANDBY})
    lio.guest.run("\n".join(f"echo {access_type} >{lio.disk.store}/alua/group{tag}/alua_access_type"
                            for tag in (1, 2)))
    first, second = (make_proxy(portal, name=lio.name) for portal in lio.portals)
    volume = two_paths(node, first, second.portal, states=("optimised", "standby"))
    first.refuse()
    first.cut()
    volume.nbd.pwrite(BLOCK, 0)
    assert lio.disk.read(0, 4096) == BLOCK
    assert [pdu.cdb[0] for pdu in second.pdus(Op.COMMAND)].count(SET_TARGET_PORT_GROUPS) == 1
    assert lio.guest.read(f"{lio.disk.store}/alua/group2/alua_access_state").strip() == "0"
