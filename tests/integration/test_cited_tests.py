"""The tests and checks that the pages on recovery and conformance cite all exist."""

import re

import pytest

from rig import SOURCE

PAGES = ["recovery.md", "conformance.md"]


def text_of(pattern):
    return "".join(path.read_text() for path in sorted(SOURCE.glob(pattern)))


def cited_tests(page):
    """In these pages a quoted word in snake case is a test."""
    return set(re.findall(r"`([a-z0-9]+(?:_[a-z0-9]+)+)`", text_of(f"docs/{page}")))


@pytest.mark.parametrize("page", PAGES)
def test_every_cited_test_exists_and_is_run(page):
    registered = re.findall(r"tcase_add_\w+\(\s*tests,\s*(\w+)", text_of("tests/**/test_*.c"))
    collected = re.findall(r"^def (test_\w+)", text_of("tests/integration/*.py"), re.MULTILINE)
    missing = sorted(cited_tests(page) - {*registered, *collected})
    assert cited_tests(page)
    assert not missing, " ".join(missing)


def test_every_cited_check_of_the_checker_exists():
    cited = set(re.findall(r"[Cc]hecker (\d+(?:\.\d+)+)", text_of("docs/conformance.md")))
    assert cited
    assert not cited - set(re.findall(r'"(\d+(?:\.\d+)+): ', text_of("tests/sim/*.c")))


def test_every_requirement_names_a_test():
    requirements = text_of("docs/conformance.md").partition("\n## Departures")[0]
    rows = re.findall(r"^\| \d.*\|(.*)\|$", requirements, re.MULTILINE)
    assert rows
    assert all(re.search(r"`\w+_\w+`|[Cc]hecker \d", tests) for tests in rows)
