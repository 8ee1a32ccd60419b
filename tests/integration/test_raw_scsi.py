"""holdfast scsi and holdfast inquiry, held against the wire and against sg3-utils' decoding."""

import re

import pytest

from rig.kinds import on_targets
from rig.pdu import Op
from rig.system import run

READ_8_BLOCKS = "28 00 00 00 00 00 00 00 08 00".split()
WRITE_BLOCK_2 = "2a 00 00 00 00 02 00 00 01 00".split()


def test_a_raw_command_goes_through_the_running_login(node, tgt, make_proxy, scratch):
    proxy = make_proxy(tgt)
    node.login(proxy.url)
    (scratch / "block").write_bytes(b"raw!" * 128)
    node.run("scsi", proxy.lun_url(), "--infile", scratch / "block", *WRITE_BLOCK_2)
    assert tgt.disk.read(1024, 512) == b"raw!" * 128
    answer = node.json("scsi", proxy.lun_url(), "-r", "4K", "".join(READ_8_BLOCKS))
    assert bytes.fromhex(answer["data"]) == tgt.disk.read(0, 4096)
    assert (answer["status_name"], answer["overflow"], answer["sense"]) == ("GOOD", 0, None)
    dump = node.run("scsi", proxy.lun_url(), "-r", "4K", *READ_8_BLOCKS).stdout
    assert re.search(r"^000400  72 61 77 21 .*  (raw!){4}$", dump, re.M)
    assert len(proxy.connections) == 1
    assert proxy.pdus(Op.COMMAND)[-1].cdb.hex() == "".join(READ_8_BLOCKS).ljust(32, "0")


def test_a_buffer_that_is_too_short_does_not_look_complete(node, tgt):
    answer = node.json("scsi", tgt.lun_url(), "-r", 512, *READ_8_BLOCKS)
    assert (answer["transferred"], answer["overflow"]) == (512, 3584)


def test_sense_is_decoded_and_fails_the_command(node, tgt):
    result = node.run("scsi", tgt.lun_url(), "0xc7", *"00000", status=8)
    assert "CHECK CONDITION" in result.stdout and "05/20/00" in result.stderr


def test_a_target_that_is_down_bounds_the_wait(node, tgt):
    node.login(tgt.url)
    tgt.stop()
    assert "time ran out" in node.run("scsi", tgt.lun_url(), "--timeout", 1, *"000000", status=9).stderr


@pytest.mark.parametrize("words, cause", [
    (["12", "00"], "not 2"), (["12", "zz"], "'zz'"), (["123"], "'123'"), (["00" * 17], "does not fit"),
    (["-r", "2M", "00" * 6], "--request"), (["-r", "1", "-i", "/dev/null", "00" * 6], "not both"),
    (["-i", "/dev/zero", "00" * 6], "longer than"),
])
def test_a_bad_command_is_refused_before_any_login(node, words, cause):
    assert cause in node.run("scsi", "iscsi://127.0.0.1:1/iqn.2026-01.test:none/1", *words, status=2).stderr


@on_targets("tgt", "lio", "scst", "spdk", "gotgt")
def test_inquiry_agrees_with_sg_vpd(node, make_target, scratch):
    url = make_target().lun_url()
    node.login(url)
    pages = {page["page"]: page for page in node.json("inquiry", url)["pages"]}

    def decoded_by_sg(number):
        (scratch / "page").write_bytes(bytes.fromhex(pages[number]["bytes"]))
        return run("sg_vpd", "--raw", f"--inhex={scratch / 'page'}").stdout

    assert pages[0x80]["fields"]["serial_number"] in decoded_by_sg(0x80)
    named = [each for each in pages[0x83]["fields"]["designators"] if each["of"] == "logical unit"]
    assert named and all(each["value"] in decoded_by_sg(0x83) for each in named if each["type"] == "NAA")
    stated = re.search(r"Maximum compare and write length: (\d+)", decoded_by_sg(0xB0))
    assert pages[0xB0]["fields"]["max_compare_and_write_blocks"] == int(stated[1])
    text = node.run("inquiry", url).stdout
    assert re.search(rf"^  vendor +{pages[None]['fields']['vendor']}$", text, re.M)
    assert node.run("inquiry", url, "--page", "b0").stdout.startswith("Page 0xb0: Block limits\n")


def test_a_page_that_the_device_lacks_is_an_error(node, tgt):
    assert "page 0xf7" in node.run("inquiry", tgt.lun_url(), "--page", "f7", status=8).stderr
