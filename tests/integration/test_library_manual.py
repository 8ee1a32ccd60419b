"""libholdfast(3) keeps in step with the headers and with the table of options."""

import re

from rig import SOURCE

MANUAL = (SOURCE / "man/libholdfast.3").read_text()
HEADERS = re.sub(r"/\*.*?\*/", "", "".join(
    header.read_text() for header in SOURCE.glob("include/holdfast/*.h")), flags=re.DOTALL)


def test_it_shows_each_function_with_its_number_of_arguments():
    declared = {name: 0 if arguments == "void" else arguments.count(",") + 1
                for name, arguments in re.findall(r"\b(hf_\w+)(?<!_fn)\(([^)]*)\);", HEADERS)}
    shown = {name: len(arguments.split())
             for name, arguments in re.findall(r"^\.(?:It )?Fn (\w+)(.*)", MANUAL, re.MULTILINE)}
    assert "hf_read_async" in declared
    assert shown == declared


def test_it_lists_each_option():
    source = (SOURCE / "initiator/net/options.c").read_text()
    table = source.partition("struct option_row rows[]")[2].partition("};")[0]
    accepted = set(re.findall(r'\{(?:\.name = )?"([a-z-]+)"', table))
    section = MANUAL.partition(".Sh OPTIONS")[2].partition("\n.Sh ")[0]
    items = " ".join(re.findall(r"^\.It (.*)", section, re.MULTILINE))
    assert "url" in accepted
    assert set(re.findall(r"Cm (\S+)", items)) == accepted


def test_it_lists_each_status():
    assert set(re.findall(r"\.It Dv (HF_ERR_\w+)", MANUAL)) == set(re.findall(r"HF_ERR_\w+", HEADERS))
