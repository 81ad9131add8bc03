"""Print the out-of-sample CRPS of each pooling on the real station data, as a Markdown table.

Usage: PPFRAME_REFERENCE_DATA=FOLDER python benchmarks/pooling.py [TABLE ...]
"""

import logging
import sys

import numpy as np

import ppframe
from stations import STATIONS

POOLINGS = ("global", "local", "shrunk")


def scores(data, pooling, window):
    """Of each case; None if there is too little to fit at all."""
    emos = ppframe.create("emos", pooling=pooling, training=window and {"size": window}, **data.emos)
    try:
        return ppframe.backtest(ppframe.Pipeline([emos]), *data.load(), test_from=data.test_from).stages[1].scores.data
    except ppframe.InputError:
        return None


def main(names):
    logging.disable(logging.WARNING)
    print("| Data | Window | Cases | Global | Local | Shrunk | Shrunk against the better |\n" + "| --- " * 7 + "|")
    for name in names or STATIONS:
        for window in (10, 25, 100, None):
            results = {pooling: scores(STATIONS[name], pooling, window) for pooling in POOLINGS}
            fitted = {pooling: result for pooling, result in results.items() if result is not None}
            if not fitted:
                continue
            common = ~np.any([np.ma.getmaskarray(result) for result in fitted.values()], axis=0)
            means = {pooling: result[common].mean(dtype=float) for pooling, result in fitted.items()}
            cells = [f"{means[pooling]:.4f}" if pooling in means else "too few" for pooling in POOLINGS]
            excess = means["shrunk"] / min(value for pooling, value in means.items() if pooling != "shrunk") - 1
            print(f"| {name} | {window or 'all'} | {common.sum()} | {' | '.join(cells)} | {excess:+.1%} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
