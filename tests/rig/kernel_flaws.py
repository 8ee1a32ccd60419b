"""Finds a kernel's complaints in its console, and names the flaws that are known to cause some."""

import re
from dataclasses import dataclass

# Lockups and stalls are left out: an emulated guest reports those whenever its host is busy.
COMPLAINT = re.compile(r"Oops:|general protection fault|kernel BUG at|Kernel panic|WARNING: CPU"
                       r"|BUG: (?!soft lockup|workqueue lockup)|refcount_t:|list_\w+ corruption")
REPORT_END = "---[ end trace"
LONGEST_REPORT = 8000


@dataclass(frozen=True)
class Flaw:
    """`signs` are patterns that all occur in the kernel's report."""

    name: str
    signs: tuple

    def explains(self, report):
        return all(re.search(sign, report) for sign in self.signs)


LIO_DOUBLE_FREE = Flaw("LIO frees a write twice after a damaged Data-Out",
                       ("refcount_t: underflow|WARNING: CPU.* iscsit_release_cmd",
                        "target_put_sess_cmd|transport_generic_free_cmd"))
LIO_LEVEL_2_CRASH = Flaw("LIO uses a freed command counter after a cut at level 2",
                         ("Oops:|general protection fault", "target_release_cmd_kref"))


def first_complaint(console):
    """The report that starts at the first complaint, or "". Later ones may be its consequences."""
    found = COMPLAINT.search(console)
    if not found:
        return ""
    start = console.rfind("\n", 0, found.start()) + 1
    return console[start:].partition(REPORT_END)[0][:LONGEST_REPORT]
