"""Labels of weather regimes, from a pressure field."""

from dataclasses import replace

import numpy as np
from cf_units import Unit
from iris.cube import Cube
from scipy.cluster.vq import kmeans, vq

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Layout
from ppframe.cubes.mapping import in_units_of
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError, error_context
from ppframe.execution.blocks import take
from ppframe.execution.staging import by_points, by_times, stage
from ppframe.io.objects import read
from ppframe.training.analogues import coverage, leading_patterns, pattern_of


def regimes(truth: Cube, forecast: Cube | None = None, *, count: int = 4, seed: int = 0) -> Cube:
    """Label each time, and each member, with its weather regime.

    The regimes are k-means clusters of the analyses' principal components. The same analyses always give the same
    regimes, so keep to one set for training and for forecasting.

    Parameters
    ----------
    truth
        Analyses of pressure, at least five for each regime.
    forecast
        Members of the same field. If unset, the analyses themselves are labelled.
    count
        How many regimes to find.
    seed
        For the starts of the clustering.

    Returns
    -------
    A cube `regime` without points. The regimes are numbered from 0 by how common they are.

    Examples
    --------
    >>> import ppframe
    >>> _, analyses = ppframe.samples.ensemble(points=(3, 3))
    >>> labels = ppframe.derive.regimes(analyses, count=2)
    >>> labels.shape, sorted(set(labels.data.tolist()))
    ((40,), [0.0, 1.0])
    """
    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}")
    past = read(truth, "truth")
    given = past if forecast is None else in_units_of(read(forecast, "extra"), past.quantity, ("field", "analysis"))
    if given.form.kind != "members":
        raise InputError(f"regimes are found in members, not in {given.form.kind}")
    with error_context("the fields"):
        where = given.points.locate(past.points)
    values = by_points(*stage(past.values))
    filled, complete = coverage(values)
    times, complete = np.flatnonzero(filled), complete & (where >= 0)
    if count < 2 or len(times) < 5 * count or complete.sum() < 2:
        raise InputError(f"{count} regimes need two or more, five analyses for each, and a field without lasting gaps")

    training = pattern_of(values[times[np.argsort(past.times.valid[times])], 0], past.points, complete)
    patterns = by_times(*stage(leading_patterns(training)[None]))[0]
    scores = np.asarray(training @ patterns.T)
    centres, _ = kmeans(scores / scores.std(), count, iter=20, rng=np.random.default_rng(seed))
    centres = scores.std() * centres
    centres = centres[np.argsort(-np.bincount(vq(scores, centres)[0], minlength=len(centres)), kind="stable")]

    scores = np.asarray(pattern_of(take(given.values, where, 2), past.points, complete) @ patterns.T)
    distances = ((scores[..., None, :] - centres) ** 2).sum(axis=-1)
    labels = np.where(np.isfinite(distances[..., 0]), distances.argmin(axis=-1), np.nan).astype(np.float32)
    result = replace(
        given,
        values=labels[..., None],
        quantity=Quantity("regime", Unit("1")),
        points=Points(Axes()),
        status=None,
        used=None,
        layout=Layout(),
    )
    return to_cube(result, with_form=given.form.size > 1)
