"""Features and truth in standard form, and the way from a learner's anomalies back to a forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppframe.contract.coefficients import Coefficients
from ppframe.contract.pairs import Pairs
from ppframe.cubes.block import PREDICTOR, Block, Context
from ppframe.cubes.times import DAY
from ppframe.errors import InputError
from ppframe.form_request import FormRequest
from ppframe.forms import Distribution
from ppframe.learning.ensemble import Scale
from ppframe.learning.features import features
from ppframe.numerics.random import number_keys, scramble, uniform
from ppframe.numerics.seasons import SeasonGap, blocks_of_time
from ppframe.status import Status

Arrays = Mapping[str, np.ndarray]
#: A feature is held this share of its training range beyond either end. A mean or predictor that is further is flagged.
_MARGIN = 0.3
#: This share of the training runs is shown as if the truth had stopped, for up to a month: that is how a method learns
#: to do without.
_OUTAGES, _LONGEST_OUTAGE = 0.08, 30.0
#: Errors are out of date after this many days, or after the longest gap that is usual in training.
_STALE = 3.0
#: Points have an identity if the training has this many pairs for each, on average.
_PAIRS_FOR_A_POINT = 20
#: Sums that differ only by rounding must give one model, so standard values are multiples of this.
_GRAIN = 2.0**-10


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """Cases as a learner sees them. An anomaly is a value's departure from the ensemble mean, in usual errors.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> from ppframe.learning import FeatureCalibrator
    >>> class Telling(FeatureCalibrator):
    ...     name, forecast_from = "telling", None
    ...     def learn(self, table):
    ...         print(len(table.truth), np.bincount(table.folds(4)).tolist())
    ...         return {}
    >>> model = Telling().fit(*ppframe.samples.ensemble(runs=40, points=5))
    200 [50, 50, 50, 50]
    """

    #: (feature, case), each with a mean of 0 and a variance of 1 in training. A gap is 0.
    features: np.ndarray
    #: The name of each feature.
    names: tuple[str, ...]
    #: Each case's point, numbered from 1; 0 for one that has no identity.
    point: np.ndarray
    #: How many such numbers there are.
    points: int
    #: Each case's ensemble mean, on the scale that is learnt on.
    mean: np.ndarray
    #: The usual error, on that scale.
    unit: float
    #: The quantity's limits, on that scale.
    limits: tuple[float, float]
    scale: Scale
    #: The lowest and the highest anomaly that the training can vouch for.
    trusted: tuple[np.ndarray, np.ndarray]
    #: In training: the anomaly of each pair's truth.
    truth: Any = None
    #: In training: the start of each pair's run, in seconds.
    run: Any = None

    def folds(self, count: int) -> np.ndarray:
        """Number each pair by its block of time, for cross-validation.

        Parameters
        ----------
        count
            How many folds. There are fewer if there are fewer runs.

        Returns
        -------
        The fold of each pair, from 0.
        """
        runs, run = np.unique(self.run, return_inverse=True)
        return blocks_of_time(runs, count)[run]

    def for_trees(self) -> np.ndarray:
        """The features and then the point's number, as (case, feature)."""
        return np.ascontiguousarray(np.vstack([self.features, self.point], dtype=np.float32).T)

    def anomaly(self, values: Any) -> np.ndarray:
        """Turn values into anomalies.

        Parameters
        ----------
        values
            On the scale that is learnt on, with the cases last.

        Returns
        -------
        Their departures from the ensemble mean, in usual errors.
        """
        return (values - self.mean) / self.unit

    def restored(self, anomalies: np.ndarray) -> np.ndarray:
        """Turn anomalies into quantiles, held within the trusted range and the limits.

        Parameters
        ----------
        anomalies
            As (level, case).

        Returns
        -------
        The quantiles in the quantity's units, as (level, case).
        """
        values = np.clip(self.mean + self.unit * np.clip(anomalies, *self.trusted), *self.limits)
        return self.scale.back(values)


def table_to_learn(method: Any, pairs: Pairs, point: int) -> tuple[FeatureTable, dict[str, np.ndarray]]:
    """The table, and what the model must keep to make others like it."""
    context = Context(*(each[:, point] for each in pairs.context))
    known = np.flatnonzero(np.isfinite(pairs.truth[:, point]))
    order = known[np.lexsort((context.point[known], context.lead[known], context.run[known]))]
    context, rows = Context(*(each[order] for each in context)), pairs.predictors[:, order, point]
    truth = Scale.of(method).forward(np.clip(pairs.truth[order, point], *pairs.limits))
    runs, run = np.unique(context.run, return_inverse=True)
    gap, described = SeasonGap.of(context.year[:, None]), (pairs.form, pairs.limits, pairs.predictor_names)
    waves = int(min(gap.waves[0], 2, len(runs) // 40))
    lot = uniform(scramble(number_keys(runs.astype(np.int64)) ^ number_keys(method.seed)))[run] / _OUTAGES
    named = features(method, rows, context, described, waves, np.where(lot < 1, _LONGEST_OUTAGE**lot, 0.0))

    errors, least = truth - rows[0], 1e-6 * np.abs(truth).max() + 1e-20
    columns = {name: _scaling(values, name, least) for name, values in named.items()}
    columns = {name: each for name, each in columns.items() if each is not None}
    points = np.unique(context.point)
    has_identity = "place" not in method.without and 1 < len(points) <= len(truth) / _PAIRS_FOR_A_POINT
    scaling = {
        "feature_names": np.array(list(columns), str),
        "feature_scaling": np.array(list(columns.values())).reshape(-1, 5),
        "point_keys": points[: len(points) * has_identity],
        "truth_scaling": np.array([max(errors.std(), 1e-3 * truth.std(), least), truth.min(), truth.max()]),
        "mean_range": np.array([rows[0].min(), rows[0].max()]),
        "season": np.array([gap.start[0], gap.length[0], waves]),
        "stale_after": np.array(max(_STALE, 1.5 * np.quantile(np.diff(runs), 0.95) / DAY if len(runs) > 1 else 0)),
    }
    table, _ = _table(method, named, context, pairs.limits, scaling)
    return replace(table, truth=_grained(*map(table.anomaly, (truth, *table.limits))), run=context.run), scaling


def forecast_by_fit(method: Any, forecast: Block, coefficients: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    rows, present = method.predictors(forecast).astype(np.float64), forecast.present()
    described = forecast.form, forecast.limits, list(forecast.predictors)
    values, status = np.full((_size_of(method.gives), len(present)), np.nan), np.zeros(len(present), np.int8)
    for cases, learnt in coefficients.by_fit():
        if not (cases := cases[present[cases]]).size:
            continue
        context, (*gap, waves) = Context(*(each[cases] for each in forecast.context)), learnt["season"]
        named = features(method, rows[:, cases], context, described, int(waves))
        table, is_far = _table(method, named, context, forecast.limits, learnt)
        values[:, cases] = method.forecast_from(table, learnt)
        status[cases] = (is_far | SeasonGap(*gap).holds(context.year)) * Status.EXTRAPOLATED
        if method.needs.state:
            status[cases[~(forecast.state_age[cases] <= DAY * learnt["stale_after"])]] = Status.NO_RECENT_TRUTH
    return values, status


def most_important(coefficients: Arrays) -> str:
    """The features with the largest shares of the importance, over all of a model's fits."""
    totals: dict[str, float] = {}
    for names, values in zip(
        *(np.asarray(coefficients[name]) for name in ("feature_names", "importance")), strict=True
    ):
        for name, value in zip(names, values / max(values.sum(), 1e-30), strict=False) if values is not None else ():
            totals[name] = totals.get(name, 0) + value
    ranked = sorted((name for name in totals if totals[name] > 0), key=totals.__getitem__, reverse=True)[:8]
    return ", ".join(f"{name.removeprefix(PREDICTOR)} ({totals[name] / sum(totals.values()):.0%})" for name in ranked)


def _scaling(values: np.ndarray, name: str, least: float) -> tuple[float, ...] | None:
    """Mean, deviation, least, greatest and the share of gaps; None for a feature that says nothing."""
    known = values[np.isfinite(values)]
    if known.size < 10:
        return None
    lowest, highest = known.min(), known.max()
    # What is made of the quantity's own values has their rounding errors.
    is_own = not name.startswith((PREDICTOR, "share", "age", "lack", "hour", "season", "longitude", "root"))
    if highest - lowest <= max(1e-6 * abs(highest), least * is_own):
        return None
    return known.mean(), known.std(), lowest, highest, 1 - known.size / values.size


def _table(
    method: Any, named: Arrays, context: Context, limits: Any, scaling: Arrays
) -> tuple[FeatureTable, np.ndarray]:
    """And which cases are far from the training, or lack a predictor that it never lacked."""
    names, mean, keys = scaling["feature_names"].tolist(), named["mean"], scaling["point_keys"]
    if lacking := [name for name in names if name not in named]:
        raise InputError(f"the model has learnt from the {lacking[0]}, which this forecast does not give")
    (unit, lowest, highest), (least, most) = scaling["truth_scaling"], scaling["mean_range"]
    standard, margin = np.empty((len(names), len(mean)), np.float32), _MARGIN * (most - least) + 1e-3 * unit
    is_far = (mean < least - margin) | (mean > most + margin)
    for row, (name, (centre, size, low, high, gaps)) in enumerate(zip(names, scaling["feature_scaling"], strict=True)):
        held = np.clip(named[name], low - _MARGIN * (high - low), high + _MARGIN * (high - low))
        if name.startswith(PREDICTOR):
            is_far |= (held != named[name]) & (np.isfinite(held) | (gaps == 0))
        standard[row] = np.nan_to_num(np.rint((held - centre) / (size * _GRAIN)) * _GRAIN)
    place = np.minimum(np.searchsorted(keys, context.point), len(keys) - 1)
    point = np.where(keys[place] == context.point, place + 1, 0) if len(keys) else np.zeros(len(mean), np.int64)
    # Beyond the training's means, the forecast follows the ensemble.
    room = (highest - lowest) * (0.5 if method.transform == "sqrt" else 1.0) + np.abs(mean - np.clip(mean, least, most))
    trusted = (lowest - 3 * room - mean) / unit, (highest + room - mean) / unit
    ends = Scale.of(method).forward(limits)
    table = FeatureTable(
        standard, tuple(names), point, len(keys) + 1, mean, float(unit), (ends[0], ends[1]), Scale.of(method), trusted
    )
    return table, is_far


def _grained(truth: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """A truth on a limit stays there."""
    rounded = np.rint(truth / _GRAIN) * _GRAIN
    return np.where((np.minimum(truth, rounded) > lowest) & (np.maximum(truth, rounded) < highest), rounded, truth)


def _size_of(gives: str) -> int:
    request = FormRequest.parse(gives)
    return Distribution.described(request.words).size if request.kind == "distribution" else len(request.numbers)
