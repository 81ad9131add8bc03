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
    """One that leaves twice so many pairs; None if it would save little."""
    known = np.flatnonzero(truth.times.valid <= (np.inf if issued is None else issued))
    fewest = max(2 * pairs / max(np.isin(forecast.times.valid, truth.times.valid[known]).sum(), 1), _FEWEST)
    if len(forecast.points) < 4 * fewest or not known.size:
        return None
    where = truth.points.locate(forecast.points, quietly=True)
    observed = np.asarray(np.isfinite(take(truth.values, known, 0)).any(axis=(0, 1)))[where] & (where >= 0)
    if (factor := observed.sum() / fewest) < 4:
        return None
    # A truth may itself lie on every nth row, and so between those that are kept.
    trials = (Thinning(forecast.points, factor, shift) for shift in range(3))
    return next((each for each in trials if observed[each.kept].sum() >= fewest / 2), None)


class Thinning:
    def __init__(self, points: Points, factor: float, shift: int) -> None:
        """It keeps at least one point in `factor`."""
        shape, self._all = points.axes.shape, points
        step = max(int(factor ** (1 / max(sum(size >= _LONG for size in shape), 1))), 1)
        cuts = [
            slice((step // 2 + shift) % step, None, step) if size >= max(_LONG, step) else slice(None) for size in shape
        ]
        kept = np.arange(len(points)).reshape(shape)[tuple(cuts)]
        coords = (
            each._replace(coord=each.coord[tuple(cuts[dim] for dim in each.dims)]) if each.dims else each
            for each in points.axes.coords
        )
        self.points, self.kept = Points(Axes(kept.shape, tuple(coords))), kept.ravel()

    def __call__(self, cases: Cases) -> Cases:
        """The forecast, or anything that goes with it."""
        if not cases.points.axes.coords:
            return cases
        index = cases.points.locate(self._all, quietly=True)[self.kept]
        status = None if cases.status is None else take(cases.status, index, 2, Status.MISSING_FORECAST)
        values, layout = take(cases.values, index, 2), Layout(scalar_form=cases.layout.scalar_form)
        return replace(cases, values=values, status=status, used=None, points=self.points, layout=layout).staged()
