"""The table that a learner sees, and the scaling that makes one from named features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ppframe.cubes.block import PREDICTOR
from ppframe.errors import InputError
from ppframe.learning.ensemble import Scale
from ppframe.learning.optional import KINDS
from ppframe.numerics.seasons import blocks_of_time

Arrays = Mapping[str, np.ndarray]

#: A feature is held this share of its training range beyond either end. A mean or predictor that is further is flagged.
_MARGIN = 0.3
#: A feature with fewer values than this in training is dropped.
_FEWEST_VALUES = 10
#: Points have an identity if the training has this many pairs for each, on average.
_PAIRS_FOR_A_POINT = 20
#: Sums that differ only by rounding must give one model, so standardised values are multiples of this.
_GRAIN = 2.0**-10
#: How the names start of the features that do not have the rounding errors of the quantity's own values.
_IN_OTHER_UNITS = (PREDICTOR, "share", "age", "lack", "hour", "season", "longitude", "root", "change of", *KINDS)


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
    #: The scale that is learnt on.
    scale: Scale
    #: The lowest and the highest anomaly that a forecast may have, given the training's range.
    trusted: tuple[np.ndarray, np.ndarray]
    #: In training: the anomaly of each pair's truth.
    truth: Any = None
    #: In training: the start of each pair's run, in seconds.
    run: Any = None
    #: In training, if forecasts out of fold are wanted: the table to make them from. It has the same pairs, but none
    #: is shown as if the truth had stopped.
    as_issued: "FeatureTable | None" = None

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
        runs, run_of_pair = np.unique(self.run, return_inverse=True)
        return blocks_of_time(runs, count)[run_of_pair]

    def for_trees(self) -> np.ndarray:
        """The features and then the point's number, as (case, feature)."""
        rows = np.vstack([self.features, self.point], dtype=np.float32)
        return np.ascontiguousarray(rows.T)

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
        anomalies = np.clip(anomalies, *self.trusted)
        values = np.clip(self.mean + self.unit * anomalies, *self.limits)
        return self.scale.back(values)


class FeatureStatistics(NamedTuple):
    """One feature in training. A model stores these in this order."""

    mean: float
    deviation: float
    lowest: float
    highest: float
    share_missing: float

    @classmethod
    def of(cls, values: np.ndarray, rounding_error: float) -> Self | None:
        """None for a feature that has too few values, or that varies by no more than rounding."""
        known = values[np.isfinite(values)]
        if known.size < _FEWEST_VALUES:
            return None
        lowest = known.min()
        highest = known.max()
        if highest - lowest <= max(1e-6 * abs(highest), rounding_error):
            return None
        return cls(known.mean(), known.std(), lowest, highest, share_missing=1 - known.size / values.size)

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Hold values near the training range."""
        margin = _MARGIN * (self.highest - self.lowest)
        return np.clip(values, self.lowest - margin, self.highest + margin)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """To a mean of 0 and a variance of 1. A gap becomes 0."""
        grains = np.rint((self.clip(values) - self.mean) / (self.deviation * _GRAIN))
        return np.nan_to_num(grains * _GRAIN)

    def is_unfamiliar(self, values: np.ndarray) -> np.ndarray:
        """Which values are far from the training range, or are missing though none was in training."""
        is_missing = np.isnan(values)
        is_far = ~is_missing & (self.clip(values) != values)
        if self.share_missing == 0:
            return is_far | is_missing
        return is_far


@dataclass(frozen=True)
class Scaling:
    """What a fit keeps of its training pairs, so that later tables are made as its own was."""

    #: Of each feature that is used.
    statistics: Mapping[str, FeatureStatistics]
    #: The `Context.point` of each point that has an identity, in order.
    point_keys: np.ndarray
    usual_error: float
    #: The lowest and the highest truth, on the scale that is learnt on.
    truth_range: tuple[float, float]
    #: Likewise of the ensemble mean.
    mean_range: tuple[float, float]

    @classmethod
    def from_training(cls, features: Arrays, truth: np.ndarray, point: np.ndarray, may_identify_points: bool) -> Self:
        """Measure the training pairs. The truth is on the scale that is learnt on."""
        rounding_error = 1e-6 * np.abs(truth).max() + 1e-20
        statistics = {}
        for name, values in features.items():
            found = FeatureStatistics.of(values, 0.0 if name.startswith(_IN_OTHER_UNITS) else rounding_error)
            if found is not None:
                statistics[name] = found

        point_keys = np.unique(point)
        has_pairs_enough = 1 < len(point_keys) <= len(truth) / _PAIRS_FOR_A_POINT
        if not (may_identify_points and has_pairs_enough):
            point_keys = point_keys[:0]

        mean = features["mean"]
        usual_error = max((truth - mean).std(), 1e-3 * truth.std(), rounding_error)
        return cls(statistics, point_keys, usual_error, (truth.min(), truth.max()), (mean.min(), mean.max()))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """As a model stores it."""
        rows = np.array(list(self.statistics.values()))
        return {
            "feature_names": np.array(list(self.statistics), str),
            "feature_scaling": rows.reshape(-1, len(FeatureStatistics._fields)),
            "point_keys": self.point_keys,
            "truth_scaling": np.array([self.usual_error, *self.truth_range]),
            "mean_range": np.array(self.mean_range),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """From what `to_arrays` gave."""
        rows = zip(arrays["feature_names"].tolist(), arrays["feature_scaling"], strict=True)
        statistics = {name: FeatureStatistics(*row) for name, row in rows}
        usual_error, lowest_truth, highest_truth = arrays["truth_scaling"]
        lowest_mean, highest_mean = arrays["mean_range"]
        truth_range = (lowest_truth, highest_truth)
        return cls(statistics, arrays["point_keys"], usual_error, truth_range, (lowest_mean, highest_mean))

    def make_table(self, features: Arrays, point: np.ndarray, scale: Scale, limits: Any) -> FeatureTable:
        """The table of some cases, without a truth. The limits are in the forecast's units."""
        mean = features["mean"]
        standardised = np.empty((len(self.statistics), len(mean)), np.float32)
        for row, (name, statistics) in enumerate(self.statistics.items()):
            if name not in features:
                raise InputError(f"the model has learnt from the {name}, which this forecast does not give")
            standardised[row] = statistics.standardise(features[name])
        lower_limit, upper_limit = scale.forward(limits)
        return FeatureTable(
            features=standardised,
            names=tuple(self.statistics),
            point=self._point_numbers(point),
            points=len(self.point_keys) + 1,
            mean=mean,
            unit=float(self.usual_error),
            limits=(lower_limit, upper_limit),
            scale=scale,
            trusted=self._trusted_anomalies(mean, scale),
        )

    def is_beyond_training(self, features: Arrays) -> np.ndarray:
        """Which cases have a mean or a predictor far from the training's, or lack a predictor that it never lacked."""
        lowest, highest = self.mean_range
        margin = _MARGIN * (highest - lowest) + 1e-3 * self.usual_error
        is_beyond = (features["mean"] < lowest - margin) | (features["mean"] > highest + margin)
        for name, statistics in self.statistics.items():
            if name.startswith(PREDICTOR):
                is_beyond |= statistics.is_unfamiliar(features[name])
        return is_beyond

    def _point_numbers(self, point: np.ndarray) -> np.ndarray:
        """From 1, or 0 for a point that has no identity."""
        if not len(self.point_keys):
            return np.zeros(len(point), np.int64)
        position = np.searchsorted(self.point_keys, point)
        position = np.minimum(position, len(self.point_keys) - 1)
        return np.where(self.point_keys[position] == point, position + 1, 0)

    def _trusted_anomalies(self, mean: np.ndarray, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        """The truth's range in training, widened; and further for a mean beyond the training's, to follow that."""
        lowest, highest = self.truth_range
        share = 0.5 if scale.is_root else 1.0
        excess_of_mean = np.abs(mean - np.clip(mean, *self.mean_range))
        room = (highest - lowest) * share + excess_of_mean
        lowest_anomaly = (lowest - 3 * room - mean) / self.usual_error
        highest_anomaly = (highest + room - mean) / self.usual_error
        return lowest_anomaly, highest_anomaly


def rounded_anomalies(table: FeatureTable, truth: np.ndarray) -> np.ndarray:
    """The truth's anomalies, rounded as the features are. None is rounded onto a limit, or off one."""
    exact = table.anomaly(truth)
    rounded = np.rint(exact / _GRAIN) * _GRAIN
    is_above_lower = np.minimum(exact, rounded) > table.anomaly(table.limits[0])
    is_below_upper = np.maximum(exact, rounded) < table.anomaly(table.limits[1])
    return np.where(is_above_lower & is_below_upper, rounded, exact)
