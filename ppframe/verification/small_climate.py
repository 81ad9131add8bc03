"""Saying when a climate has so few values that its own sampling error passes for the forecast's skill."""

import logging

import numpy as np

from ppframe.contract.statistics import ClimateStatistic
from ppframe.cubes.cases import Cases
from ppframe.cubes.climate import FEWEST, Samples, nearby_days
from ppframe.execution.blocks import take
from ppframe.execution.laziness import is_cheap_to_read
from ppframe.forms import Members
from ppframe.interfaces import Scorer

#: From this much skill for a forecast that knows nothing, the results have a note; from the second, there is a warning.
_NOTED, _WARNED = 0.02, 0.045
#: A statistic that subtracts the climate is flattered noticeably by one of fewer values than these.
_ENOUGH_TO_SUBTRACT = 50
_SAMPLED_TIMES, _SAMPLED_POINTS = 200, 200


def size_of_climate(forecast: Cases, truth: Cases, samples: Samples) -> float:
    """The harmonic mean of the number of values in each case's climate. The gaps of a lazy grid are not counted."""
    samples = samples[:: -(-len(samples) // _SAMPLED_TIMES)]
    if not is_cheap_to_read(truth.values, is_table=bool(truth.points.identifiers)):
        is_present = np.ones((len(truth.times), 1), bool)
    else:
        points = truth.points.locate(forecast.points)[forecast.points.some(_SAMPLED_POINTS)]
        is_present = np.isfinite(np.asarray(take(truth.values, points, 2))[:, 0])
    sizes = np.array([is_present[rows].sum(axis=0) for rows in samples])
    return _harmonic_mean(sizes[sizes >= FEWEST])


def size_if_climatology(reference: Cases) -> float:
    """The same for a reference that `derive.climatology` made; infinite for any other."""
    form = reference.form
    if not (isinstance(form, Members) and list(form.systems) == ["climatology"]):
        return np.inf
    if not is_cheap_to_read(reference.values, is_table=bool(reference.points.identifiers)):
        return form.size
    values = np.asarray(take(reference.values, reference.points.some(_SAMPLED_POINTS), 2))
    sizes = np.isfinite(values).sum(axis=1)
    return _harmonic_mean(sizes[sizes > 0])


def caveat_on_skill(scorer: Scorer, size: float, truth: Cases) -> str | None:
    """What to say of skill against a climatology of this size. If that is much, it is logged too.

    An ensemble of n values has 1 + 1 / n times the CRPS, Brier score and squared error of the climate that they come
    from (Ferro 2014). Anomalies from the mean of the n other years have 1 + 1 / n times the variance besides.
    """
    exponent = 0.0 if getattr(scorer, "fair", False) else 1.0
    is_anomaly = truth.quantity.name.endswith("_anomaly")
    if is_anomaly:
        exponent += 0.5
    false_skill = 1 - (1 + 1 / size) ** -exponent
    if false_skill < _NOTED:
        return None
    cause = ", and anomalies that leave their own year out push those away from the truth" if is_anomaly else ""
    caveat = (
        f"the climatology flatters the skill: it has only about {size:.0f} values for each case{cause}, so a forecast "
        f"that knows no more than the climate can show a skill of some {false_skill:.0%}; give a longer truth"
    )
    if false_skill >= _WARNED:
        logging.getLogger("ppframe").warning("%s", caveat)
    return caveat


def caveat_on_departures(scorer: Scorer, forecast: Cases, truth: Cases) -> str | None:
    """What to say of a statistic that takes the same climate from forecast and truth. It is logged too."""
    if not (isinstance(scorer, ClimateStatistic) and scorer.subtracts_climate):
        return None
    size = size_of_climate(forecast, truth, nearby_days(forecast.times, truth.times, scorer.climate))
    if size >= _ENOUGH_TO_SUBTRACT:
        return None
    caveat = (
        f"the climate flatters {scorer.name}: it has only about {size:.0f} values for each case, and forecast and "
        "truth share its error, so even noise scores above 0; give a longer truth"
    )
    logging.getLogger("ppframe").warning("%s", caveat)
    return caveat


def _harmonic_mean(sizes: np.ndarray) -> float:
    return float(1 / np.mean(1 / sizes)) if sizes.size else np.inf
