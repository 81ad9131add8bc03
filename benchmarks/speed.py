"""Print each case's time and memory beside its baseline's time, as a Markdown table.

Usage: python benchmarks/speed.py [CASE ...]

It fails if two answers disagree, or if a run of every case leaves a built-in plugin without a plain baseline.
"""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import improver_peer
from ppframe.registry import installed

MODULES = [import_module(f"cases.{path.stem}") for path in sorted(Path(__file__).with_name("cases").glob("*.py"))]
CASES = {case.__name__: case for module in MODULES for case in module.CASES}
OPTIONAL = {"forest": "sklearn"}
HEADINGS = ("Case", "ppframe", "Memory", "Baseline", "Its time", "Ratio", "Note")
MEMORY = "Memory is the most that ppframe's call had allocated at once, by tracemalloc: result included, inputs not."


def figure(number):
    return f"{float(f'{number:.3g}'):,.10g}"


def times(ratio):
    return f"{figure(ratio)}×" if ratio >= 1 else f"1/{figure(1 / ratio)}"


def cells(row):
    ratio = row.baseline_seconds / row.seconds
    memory = "" if row.megabytes is None else f"{figure(row.megabytes)} MB"
    ours, theirs = (f"{figure(seconds)} s" for seconds in (row.seconds, row.baseline_seconds))
    return row.case, ours, memory, row.baseline, theirs, times(ratio), row.note


def print_line(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def built_in_plugins():
    return {name for name, plugin in installed().plugins.items() if plugin.__module__.startswith("ppframe_plugins.")}


def main(names):
    if unknown := set(names) - CASES.keys():
        return f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}"
    logging.disable(logging.WARNING)
    print_line(HEADINGS)
    print_line(["---"] * len(HEADINGS))
    without_row = built_in_plugins() - {name for name, needs in OPTIONAL.items() if not find_spec(needs)}
    for name in names or CASES:
        for row in CASES[name]():
            print_line(cells(row))
            without_row -= set(row.plain_of)
    print(f"\n{MEMORY}")
    if not improver_peer.available():
        print("IMPROVER (github.com/metoppv/improver) cannot be imported, so its rows are left out.")
    if without_row and not names:
        return f"these built-in plugins have no row against a plain version: {', '.join(sorted(without_row))}"
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
