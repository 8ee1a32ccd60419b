"""The README and docs/ name only commands, options, files and messages that exist."""

import functools
import re

import pytest

from rig import SOURCE
from rig.node import program
from rig.system import run

PAGES = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))]
TROUBLESHOOTING = (SOURCE / "docs/troubleshooting.md").read_text()
OPTION = re.compile(r"(?<![\w-])--[a-z][\w-]*")
# A command line ends where the shell or the prose goes on.
COMMAND = re.compile(r"(?:^|`|\$\(|sudo |&& )(holdfast|fence_holdfast) ([^`#|;)&\n]*)", re.M)
OF_OTHER_PROGRAMS = {"--in", "--out", "--cache"}  # sg_persist and qemu-nbd
LITERAL = r'"(?:[^"\\]|\\.)*"'


@functools.cache
def help_of(name, *command):
    result = run(program(name), *command, "--help", status=None)
    return result.stdout if result.returncode == 0 else None


def faults_in(text):
    for name, rest in COMMAND.findall(text.replace("\\\n", " ")):
        first = rest.split()[:1] if name == "holdfast" and re.match("[a-z]", rest) else []
        known = help_of(name, *first)
        if known is None:
            yield f"{name} has no command {first[0]}"
            continue
        for option in set(OPTION.findall(rest)) - set(OPTION.findall(known)) - {"--help"}:
            yield f"{name} {' '.join(first)} has no {option}"


def every_option():
    commands = re.findall(r"^  ([a-z]+) ", help_of("holdfast").partition("Commands:")[2], re.M)
    texts = [help_of("fence_holdfast"), *(help_of("holdfast", each) or "" for each in commands)]
    scripts = [(SOURCE / name).read_text() for name in ("scripts/demo", "tests/bench/__main__.py", "tests/cluster/main.c")]
    return set(OPTION.findall(" ".join(texts + scripts))) | OF_OTHER_PROGRAMS


def test_a_wrong_command_line_is_noticed():
    text = "`holdfast logn x`, then\nsudo holdfast status --wach | grep --count x\n"
    assert list(faults_in(text)) == ["holdfast has no command logn", "holdfast status has no --wach"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_commands_and_options_exist(page):
    text = page.read_text()
    assert list(faults_in(text)) == []
    assert set(re.findall(r"`(--[a-z][\w-]*)[^`]*`", text)) - every_option() == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_and_source_files_exist(page):
    text = page.read_text()
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    for layer, name in re.findall(r"`(\w+)/([\w*]+\.[ch])`", text):
        if (SOURCE / "initiator" / layer).is_dir():
            assert [*SOURCE.glob(f"initiator/{layer}/{name}"), *SOURCE.glob(f"tests/{layer}/{name}")], name


def joined(literals):
    return "".join(literal[1:-1] for literal in re.findall(LITERAL, literals))


def test_troubleshooting_has_every_alarm_and_only_real_messages():
    source = "".join(path.read_text() for path in SOURCE.glob("initiator/*/*.c"))
    message = rf"{LITERAL}(?:\s*(?:[A-Z]\w+\s*)?{LITERAL})*"
    code = re.sub(r"/\*.*?\*/|'\\?.'", "", source, flags=re.S)
    messages = "\n".join(joined(each) for each in re.findall(message, code))
    alarms = [joined(each) for each in re.findall(rf"HF_LEVEL_ALARM,\s*({message})", code)
              if each != '"%s"']
    phrases = [re.escape(phrase).replace("…", ".*")
               for phrase in re.findall(r'^\| "(.*?)" \|', TROUBLESHOOTING, re.M)]
    assert len(alarms) > 10
    assert [phrase for phrase in phrases if not re.search(phrase, messages)] == []
    assert [alarm for alarm in alarms if not re.search("|".join(phrases), alarm)] == []
