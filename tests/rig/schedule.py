"""Which tests share a pytest process, and in which order they start."""

import collections

import pytest

from .guest_image import DEFAULT_KERNEL


def schedule(items):
    """Puts the longest groups first, so that the processes end at about the same time."""
    groups = collections.defaultdict(list)
    for item in items:
        groups[_group_of(item)].append(item)
    for name, group in groups.items():
        for item in group:
            item.add_marker(pytest.mark.xdist_group(name))
    longest_first = sorted(groups.values(), key=_likely_length, reverse=True)
    items[:] = [item for group in longest_first for item in group]


def _group_of(item):
    """A file's tests stay together, except that each change of the shared guest costs a boot."""
    kernel = item.callspec.params.get("kernel") if hasattr(item, "callspec") else None
    is_shared = not {"shared_guest", "make_target"}.isdisjoint(item.fixturenames)
    if kernel not in (None, DEFAULT_KERNEL):
        return f"linux-{kernel}" if is_shared else f"{item.path.stem}-{kernel}"
    if is_shared and item.get_closest_marker("mended_lio"):
        return "mended-lio"
    return item.path.stem


def _likely_length(group):
    limits = [marker.args[0] for item in group for marker in item.iter_markers("timeout")]
    return (max(limits, default=0), sum("machine" in item.fixturenames for item in group),
            sum(item.get_closest_marker("guest") is not None for item in group), len(group))
