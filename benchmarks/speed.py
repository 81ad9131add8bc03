"""Print each case's time beside its baseline's, as a Markdown table.

Usage: python benchmarks/speed.py [CASE ...]
"""

import logging
import sys
from importlib import import_module
from pathlib import Path

MODULES = [import_module(f"cases.{path.stem}") for path in sorted(Path(__file__).with_name("cases").glob("*.py"))]
CASES = {case.__name__: case for module in MODULES for case in module.CASES}


def times(ratio):
    return f"{ratio:.3g}×" if ratio >= 1 else f"1/{1 / ratio:.3g}"


def main(names):
    if unknown := set(names) - CASES.keys():
        return f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}"
    logging.disable(logging.WARNING)
    print("| Case | ppframe | Baseline | Its time | Ratio | Aim |\n| --- | --- | --- | --- | --- | --- |")
    for name in names or CASES:
        for row in CASES[name]():
            ratio = row.baseline_seconds / row.seconds
            aim = times(row.target) + " (missed)" * (ratio < row.target) if row.target else ""
            cells = [
                row.case,
                f"{row.seconds:.3g} s",
                row.baseline,
                f"{row.baseline_seconds:.3g} s",
                times(ratio),
                aim,
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
