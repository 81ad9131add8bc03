"""Every nth point of a large grid or list, for work that does not need them all. A grid stays a grid."""

from dataclasses import replace

import numpy as np

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Cases, Layout
from ppframe.cubes.points import Points
from ppframe.execution.blocks import take
from ppframe.status import Status

#: Shorter dimensions, such as levels or quantities, are kept whole.
_LONG = 32
#: With fewer points a learner could tell them apart, as it could not among them all.
_FEWEST = 2000


def thinning_for(pairs: int, forecast: Cases, truth: Cases, issued: int | None) -> "Thinning | None":
    """A thinning that leaves twice `pairs` pairs of those known at `issued`; None if it would save little."""
    latest = np.inf if issued is None else issued
    known = np.flatnonzero(truth.times.valid <= latest)
    paired_times = np.isin(forecast.times.valid, truth.times.valid[known]).sum()
    points_needed = max(2 * pairs / max(paired_times, 1), _FEWEST)
    if len(forecast.points) < 4 * points_needed or not known.size:
        return None
    where = truth.points.locate(forecast.points, quietly=True)
    has_truth = np.asarray(np.isfinite(take(truth.values, known, 0)).any(axis=(0, 1)))
    is_observed = has_truth[where] & (where >= 0)
    factor = is_observed.sum() / points_needed
    if factor < 4:
        return None
    # A truth may itself lie on every nth row, and so between those that are kept.
    for shift in range(3):
        thinning = Thinning(forecast.points, factor, shift)
        if is_observed[thinning.kept].sum() >= points_needed / 2:
            return thinning
    return None


class Thinning:
    """Keeps at least one point in `factor`, by the same step along each long dimension."""

    def __init__(self, points: Points, factor: float, shift: int) -> None:
        shape = points.axes.shape
        long_dims = sum(size >= _LONG for size in shape)
        step = max(int(factor ** (1 / max(long_dims, 1))), 1)
        every_nth = slice((step // 2 + shift) % step, None, step)
        cuts = [every_nth if size >= max(_LONG, step) else slice(None) for size in shape]
        coords = []
        for placed in points.axes.coords:
            own_cuts = tuple(cuts[dim] for dim in placed.dims)
            coords.append(placed._replace(coord=placed.coord[own_cuts]) if own_cuts else placed)
        kept = np.arange(len(points)).reshape(shape)[tuple(cuts)]
        self._all = points
        self.points = Points(Axes(kept.shape, tuple(coords)))
        self.kept = kept.ravel()

    def __call__(self, cases: Cases) -> Cases:
        """The forecast, or anything that goes with it, at the points that are kept."""
        if not cases.points.axes.coords:
            return cases
        index = cases.points.locate(self._all, quietly=True)[self.kept]
        status = None if cases.status is None else take(cases.status, index, 2, Status.MISSING_FORECAST)
        values = take(cases.values, index, 2)
        layout = Layout(scalar_form=cases.layout.scalar_form)
        thinned = replace(cases, values=values, status=status, used=None, points=self.points, layout=layout)
        return thinned.staged()
