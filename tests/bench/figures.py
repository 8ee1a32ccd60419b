"""Rounds, medians and tables."""

import statistics
import sys


def alternate(rounds, contenders):
    """Calls each of {name: function} once a round, in reverse order every other round. Each
    returns {figure: value}; the result is {name: {figure: [a value for each round]}}."""
    results = {name: {} for name in contenders}
    for number in range(rounds):
        for name in list(contenders)[::-1 if number % 2 else 1]:
            if sys.stderr.isatty():
                print(f"\r\033[Kround {number + 1} of {rounds}: {name}", end="", file=sys.stderr)
            for figure, value in contenders[name]().items():
                results[name].setdefault(figure, []).append(value)
    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr)
    return results


def ratios(ours, theirs):
    """Round by round, so that slow changes in the machine cancel out."""
    return [mine / other for mine, other in zip(ours, theirs)]


def _number(value):
    if value >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def spread(values):
    """The median, then the least and the greatest."""
    return f"{_number(statistics.median(values))} ({_number(min(values))}-{_number(max(values))})"


def against(values, at_least=None, at_most=None):
    median = statistics.median(values)
    met = median >= at_least if at_most is None else median <= at_most
    aim = f">= {at_least}" if at_most is None else f"<= {at_most}"
    return f"{spread(values)}, {'meets' if met else 'MISSES'} {aim}"


def print_table(title, headings, rows):
    """In Markdown, aligned so that it reads in a terminal too."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(headings, *rows)]
    print(f"\n{title}\n")
    for row in [headings, ["-" * width for width in widths], *rows]:
        print("|", " | ".join(str(cell).ljust(width) for cell, width in zip(row, widths)), "|")
    sys.stdout.flush()
