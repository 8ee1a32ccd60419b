"""Each kind of sanitizer report reaches the rig, which fails a test for it."""

import pytest

from rig.node import program, take_sanitizer_reports


@pytest.mark.parametrize("fault, words", [
    ("abort", "ABRT"), ("overflow", "signed integer overflow"),
    ("use-after-free", "heap-use-after-free"), ("leak", "detected memory leaks")])
def test_a_fault_is_reported_with_its_line(node, fault, words):
    node.execute(program("tests/faults/commit_fault"), fault, status=1)
    reports = take_sanitizer_reports(node.folder)
    assert words in reports and "commit_fault.c:" in reports
