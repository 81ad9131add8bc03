"""Time isodistrreg at each point of a saved archive. It needs Python 3.13, so it runs in a process of its own.

Usage: python benchmarks/isodistrreg_peer.py FILE.npz
"""

import sys
import time

import numpy as np
from isodistrreg import IDR

if __name__ == "__main__":
    given, times = dict(np.load(sys.argv[1])), []
    for _ in range(3):
        start = time.perf_counter()
        pairs = zip(given["means"].T, given["truths"].T, strict=True)
        quantiles = [IDR(y, x).quantile(x[-1], given["levels"]) for x, y in pairs]
        times.append(time.perf_counter() - start)
    np.savez(sys.argv[1], quantiles=np.transpose(quantiles), seconds=min(times))
