"""save, forget, and the files that they keep."""

import pytest

from rig import BUILD
from rig.target import Disk

USAGE, AUTHENTICATION, NOT_FOUND = 2, 4, 5
SECRET = 'twelve #"letters"'


@pytest.fixture
def tgt(make_tgt):
    return make_tgt(luns={1: Disk(), 2: Disk()}, chap=("alice", SECRET))


def save(node, tgt):
    secret = node.secret_file(SECRET + "\r\n")
    result = node.run("save", "data", tgt.lun_url(), "--user", "alice", "--secret-file", secret,
                      "--erl", 0)
    secret.unlink()
    assert SECRET not in result.stdout + result.stderr
    return node.config_dir / "data.conf"


def test_a_name_stands_for_the_url_and_the_options(node, tgt):
    assert save(node, tgt).stat().st_mode & 0o777 == 0o600
    assert list(node.login("data")) == [1]
    assert list(node.login("data/2")) == [2]
    assert node.json("status", "data")["paths"][0]["keys"]["ErrorRecoveryLevel"]["offered"] == "0"
    node.run("logout", "data")
    node.run("luns", "data", "--secret-file", node.secret_file("not the secret"),
             status=AUTHENTICATION)

    node.run("forget", "data")
    node.run("forget", "data")
    assert list(node.config_dir.iterdir()) == []
    assert "no target is saved" in node.run("luns", "data", status=NOT_FOUND).stderr


def test_saving_from_a_name_keeps_the_rest(node, tgt):
    original = save(node, tgt).read_text()
    node.run("save", "second", "data/2", "--erl", 1)
    lines = set((node.config_dir / "second.conf").read_text().splitlines())
    changed = original.replace(tgt.lun_url(1), tgt.lun_url(2)).replace("erl = 0", "erl = 1")
    assert lines == set(changed.splitlines())


def test_files_as_editors_save_them(node, tgt):
    path = save(node, tgt)
    text = path.read_text()
    for encoding, line_end in [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]:
        path.write_bytes(text.rstrip().replace("\n", line_end).encode(encoding))
        assert "warning" not in node.run("luns", "data").stderr


def test_a_typed_file_with_its_secret_beside_it(node, tgt):
    path = save(node, tgt)
    (node.config_dir / "chap").write_text(SECRET + "\n")
    path.write_text(f"URL = {tgt.url}\n  User: 'alice'\nSecret_File = chap\ncolour = blue\n")
    assert 'line 4: "colour" is not a known key' in node.run("luns", "data", cwd="/").stderr


def test_a_relative_log_lies_beside_the_file(node, tgt, scratch):
    path = save(node, tgt)
    path.write_text(path.read_text() + "log = data.log\n")
    assert node.json("login", "data", cwd=scratch)["log"] == str(node.config_dir / "data.log")


def test_saving_a_secret_with_a_space_after_it_says_so(node, tgt):
    result = node.run("save", "data", tgt.url, "--secret-file", node.secret_file("sesame \n"))
    assert "count as part of it" in result.stderr
    assert 'secret = "sesame "' in (node.config_dir / "data.conf").read_text()


def test_an_exposed_secret_gets_a_warning(node, tgt):
    save(node, tgt).chmod(0o644)
    assert "chmod 600" in node.run("luns", "data").stderr


def test_a_failed_save_leaves_the_old_file(node, tgt):
    path = save(node, tgt)
    before = path.read_bytes()
    node.run("save", "data", tgt.url, "--erl", 7, status=USAGE)
    full = node.execute("sh", "-c", 'trap "" XFSZ; ulimit -f 0; exec "$@"', "-",
                        BUILD / "holdfast", "save", "data", tgt.url, status=1)
    assert "data.conf" in full.stderr
    assert path.read_bytes() == before and list(node.config_dir.iterdir()) == [path]


@pytest.mark.parametrize("name", ["../data", ".data", "a b", "x" * 65, ""])
def test_bad_names_are_refused(node, name):
    node.run("save", name, "iscsi://localhost:1/iqn.2026-01.test:a", status=USAGE)
    node.run("forget", name, status=USAGE)


def test_saved_lists_the_names_without_their_secrets(node):
    assert node.json("saved") == {"saved": []}
    url = "iscsi://127.0.0.1:1/iqn.2026-01.test:a"
    node.run("save", "b", url.replace("//", "//alice%twelve-letters@") + "/7")
    node.run("save", "a", url, "--initiator-name", "iqn.2026-01.test:me")
    (node.config_dir / "broken.conf").write_text("secret = twelve-letters\nnonsense\n")
    (node.config_dir / "a.conf.bak").touch()
    a, b, broken = node.json("saved")["saved"]
    assert a == {"name": "a", "url": url, "lun": None, "initiator_name": "iqn.2026-01.test:me"}
    assert b == {"name": "b", "url": url, "lun": 7, "initiator_name": None}
    assert "broken.conf" in broken["error"]["message"]
    shown = node.run("saved")
    assert shown.stdout.splitlines()[2].split() == ["b", f"{url}/7"]
    assert "twelve" not in shown.stdout + shown.stderr
