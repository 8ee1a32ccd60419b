"""--help, holdfast(8) and the completions tell the same story."""

import functools
import os
import pty
import re
import select
import shlex
import shutil

import pytest

from rig import BUILD, SOURCE
from rig.node import program
from rig.system import require, run

MANUAL = (SOURCE / "man/holdfast.8").read_text()
COMMON = {"--help", "--json"}


@functools.cache
def help_text(*command):
    return run(program("holdfast"), *command, "--help").stdout


def commands():
    return re.findall(r"^  (\S+)", help_text().split("Commands:\n")[1].split("\n\n")[0], re.M)


def options_under(heading, command):
    block = help_text(command).partition(f"\n{heading}:\n")[2].split("\n\n")[0]
    spellings = re.findall(r"^  (?:-\w, )?(--[\w-]+(?:, --[\w-]+)?)", block, re.M)
    return {name for spelling in spellings for name in spelling.split(", ")}


def all_options(command):
    return options_under("Options", command) | options_under("Login options", command)


def manual_section(title):
    return re.search(rf"^\.Sh {title}\n(.*?)^\.Sh ", MANUAL, re.M | re.S)[1]


def manual_options(text):
    """Those that have an entry in a list."""
    entries = "\n".join(re.findall(r"^\.It Fl .*", text, re.M))
    return {f"--{name}" for name in re.findall(r"\\-([\w-]+)", entries)}


def test_every_command_has_help_with_an_example():
    assert {"discover", "login", "status", "mount", "pr"} <= set(commands())
    assert not re.search(r"^  \w+ +[A-Z]", help_text(), re.M), "summaries begin in lower case"
    assert run(program("holdfast"), status=2).stderr == help_text()
    for command in commands():
        text = help_text(command)
        assert f"holdfast {command}" in text.split("\nExample:\n")[1].split("\nOptions:")[0]
        assert run(program("holdfast"), "help", command).stdout == text
    lines = [line for words in [[], *zip(commands())] for line in help_text(*words).splitlines()]
    assert [line for line in lines if len(line) > 80] == []


def test_the_manual_has_each_command_with_its_options():
    parts = re.split(r"^\.Ss (.*)\n", manual_section("COMMANDS"), flags=re.M)[1:]
    described = {title.replace("\\&", ""): manual_options(text) - COMMON
                 for title, text in zip(parts[::2], parts[1::2])}
    usage = {command: help_text(command).splitlines()[0].replace(" [OPTION]...", "")
             for command in commands()}
    assert described == {usage[command].removeprefix("Usage: holdfast "):
                         options_under("Options", command) - COMMON for command in commands()}
    assert manual_options(manual_section("LOGIN OPTIONS")) == options_under("Login options", "login")


def test_the_manual_has_every_exit_code():
    header = (SOURCE / "include/holdfast/error.h").read_text()
    names = dict(re.findall(r'\[(HF_\w+)\] = "(.*)"', (SOURCE / "initiator/base/error.c").read_text()))
    codes = [(code, names[symbol]) for symbol, code in re.findall(r"(HF_\w+) = (\d+)", header)]
    assert re.findall(r"^\.It (\d+) Ta (\S+)", manual_section("EXIT STATUS"), re.M) == codes


def test_the_manual_has_every_control_request():
    table = (SOURCE / "initiator/service/request_table.c").read_text()
    entries = re.findall(r"^\.It Li (.*)", manual_section("CONTROL SOCKET"), re.M)
    assert set(re.findall(r'\{"([\w-]+)",', table)) == set(re.findall(r"[\w-]+", " ".join(entries)))


def field_names(value):
    if isinstance(value, list):
        return {name for item in value for name in field_names(item)}
    if not isinstance(value, dict):
        return set()
    return set(value) | field_names([item for name, item in value.items() if name != "keys"])


def test_the_manual_has_every_json_field(node, tgt):
    reports = [node.json(*words) for words in (
        ["discover", tgt.portal], ["login", tgt.url], ["status"], ["rescan", tgt.url],
        ["reset", tgt.lun_url()])]
    marked = " ".join(re.findall(r"^\.(?:It )?Li .*", manual_section("JSON OUTPUT"), re.M))
    assert field_names(reports) - set(marked.split()) == set()


def bash_completes(node, line):
    script = (f". {SOURCE}/scripts/system/completion.bash; COMP_LINE=$0 COMP_POINT=${{#0}}; "
              'compopt() { echo files; }; _holdfast; printf "%s\\n" "${COMPREPLY[@]}"')
    return set(node.execute("bash", "-c", script, f"{program('holdfast')} {line}").stdout.split())


def test_bash_completes_what_help_lists(node):
    assert bash_completes(node, "") == set(commands())
    for command in commands():
        assert bash_completes(node, f"{command} --") == all_options(command)


def test_bash_completes_values_and_targets(node, tgt):
    node.login(tgt.url)
    node.config_dir.mkdir()
    (node.config_dir / "backup.conf").touch()
    assert bash_completes(node, "login --data-digest ") == {"crc32c", "none", "auto"}
    assert bash_completes(node, "login --data-digest=c") == {"crc32c"}
    assert bash_completes(node, "login --secret-file ") == {"files"}
    assert bash_completes(node, "import ") == {"files"}
    assert bash_completes(node, "logout --timeout 3 ") == {tgt.url, "backup"}
    assert bash_completes(node, "logout iscsi://") == {tgt.url.removeprefix("iscsi:")}
    assert bash_completes(node, "pr read-k") == {"read-keys"}
    assert bash_completes(node, "pr read-keys ") == {tgt.lun_url(0), tgt.lun_url(1), "backup"}


@pytest.mark.timeout(120)
def test_zsh_completes_at_a_prompt(node, tgt, scratch):
    require("zsh")
    node.login(tgt.url)
    shutil.copy(SOURCE / "scripts/system/completion.zsh", scratch / "_holdfast")
    (scratch / ".zshrc").write_text(
        f"fpath=({scratch} $fpath); autoload compinit; compinit -u -D; PS1='ready> '\n"
        "report() { print -r -- \"<$BUFFER>\"; BUFFER=; }; zle -N report; bindkey '^B' report\n")
    ours, theirs = pty.openpty()
    shell = node.spawn("zsh", "--no-globalrcs", "-i", stdin=theirs, stdout=theirs, stderr=theirs,
                       start_new_session=True,
                       env={"ZDOTDIR": scratch, "TERM": "dumb", "PATH": f"{BUILD}:/usr/bin:/bin"})
    os.close(theirs)

    def read_until(pattern):
        text = ""
        while not (match := re.search(pattern, text)):
            assert select.select([ours], [], [], 60)[0], text
            text += os.read(ours, 4096).decode(errors="replace")
        return match

    read_until("ready> ")
    for typed, completed in [
        ("disc", "discover"),
        ("status --prom", "status --prometheus"),
        ("login --data-digest=c", "login --data-digest=crc32c"),
        ("logout iscsi://", f"logout {tgt.url}"),
    ]:
        os.write(ours, f"holdfast {typed}\t\x02".encode())
        assert shlex.split(read_until("<holdfast (.*)>")[1]) == completed.split()
    shell.kill()
    os.close(ours)
