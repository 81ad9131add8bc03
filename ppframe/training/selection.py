"""Choosing the past times that each fit is trained on. Nothing here returns a time from the future."""

import numpy as np

from ppframe.cubes.times import Times
from ppframe.training.archive import Archive
from ppframe.training.options import Training


def strata(times: Times) -> tuple[np.ndarray, np.ndarray]:
    """A time to stand for each run hour and lead, and which of those each time belongs to."""
    keys = np.stack([times.run_hour, times.lead], axis=1)
    _, first, stratum = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, stratum.ravel()


class Selector:
    def __init__(self, archive: Archive, training: Training | None) -> None:
        self.times, self.training = archive.forecast.times, training
        # In order of time, so that the order of the input has no effect, not even on rounding.
        order = np.argsort(self.times.valid, kind="stable")
        self.usable = order[np.asarray(archive.paired.any(axis=1))[order]]

    def choose(self, run_hour: int, lead: int, issued: int | None = None) -> np.ndarray:
        """The training times for a forecast. Given when it is issued, only earlier runs verified by then count."""
        times, index = self.times, self.usable
        index = index[(times.lead[index] == lead) & (times.run_hour[index] == run_hour)]
        if issued is not None:
            index = index[(times.valid[index] <= issued) & (times.run[index] < issued)]
        return index[-self.training.size :] if self.training else index
