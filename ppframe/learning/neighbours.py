"""Features from further around a case: the leads on either side, the whole run, and the other sites.

A weather model often has an event at the wrong hour or place, and these let a learner smooth that. Each is a departure
from the case's own value, so it is 0 where there is nothing to compare with.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ppframe.cubes.block import PREDICTOR, Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.cubes.times import Times
from ppframe.errors import listing
from ppframe.execution.blocks import Array, take
from ppframe.execution.staging import by_times, stage
from ppframe.learning.ensemble import Scale, moments

#: The input that holds these features, with a row for each of `feature_names`.
NEIGHBOURS = "the neighbours"


def feature_names(method: Any, predictors: Sequence[str]) -> list[str]:
    """In the order in which `features` gives them."""
    names: list[str] = []
    if "surroundings" in method.without:
        return names
    if method.leads_around and method.lead_step:
        names += [f"change of mean to {offset:+d} leads" for offset in _offsets(method.leads_around)]
        for where in ("the leads before", "the leads after", "the run"):
            names += [f"change of {name} to {where}" for name in ("mean", *predictors)]
    if method.other_sites:
        names += [f"change of mean to the site {site}" for site in method.other_sites]
        names += [f"change of {name} to all sites" for name in ("mean", *predictors)]
    return names


def features(method: Any, forecast: Cases, inputs: Mapping[str, Any]) -> Array:
    """As (time, feature, point)."""
    own = _mean_and_predictors(method, forecast, inputs)
    mean = own[:, :1]
    changes = []
    smoothed_mean = mean
    if method.leads_around and method.lead_step:
        step = round(3600 * method.lead_step)
        offsets = _offsets(method.leads_around)
        index = np.stack([_shifted_in_run(forecast.times, offset * step) for offset in offsets], axis=1)
        changes += [take(mean, column, 0) - mean for column in index.T]
        changes.append(_mean_over_times(own, index[:, offsets < 0]) - own)
        changes.append(_mean_over_times(own, index[:, offsets > 0]) - own)
        changes.append(_mean_over_run(own, forecast.times) - own)
        smoothed_mean = _mean_over_times(mean, np.column_stack([np.arange(len(index)), index[:, abs(offsets) == 1]]))
    if method.other_sites:
        sites = _find_sites(method, forecast)
        changes.append(take(smoothed_mean, sites, 2).transpose(0, 2, 1) - smoothed_mean)
        changes.append(_mean_of_known(take(own, sites, 2), axis=2)[:, :, None] - own)
    return np.nan_to_num(np.concatenate(changes, axis=1)).astype(np.float32)


def _offsets(count: int) -> np.ndarray:
    return np.r_[-count:0, 1 : count + 1]


def _mean_and_predictors(method: Any, forecast: Cases, inputs: Mapping[str, Any]) -> Array:
    """As (time, value, point), in the order of `Block.predictors`."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        mean, _ = moments(Scale.of(method), block)
        return {"values": np.stack([mean, *block.predictors.values()])}

    predictors = {name: each for name, each in inputs.items() if name.startswith(PREDICTOR)}
    (values,) = stage(map_cases(on_block, forecast, predictors)["values"])
    return by_times(values, forecast.values)


def _shifted_in_run(times: Times, seconds: int) -> np.ndarray:
    """For each time, the one of the same run that is valid so much later, or -1."""
    return times.locate(Times(times.run, times.valid + seconds, times.period, times.calendar), by_run=True)


def _mean_over_times(values: Array, index: np.ndarray) -> Array:
    """For each row of the index, the mean over the times in it. A time of -1 is left out."""
    gathered = take(values, index.ravel(), 0).reshape(*index.shape, *values.shape[1:])
    return _mean_of_known(gathered, axis=1)


def _mean_over_run(values: Array, times: Times) -> Array:
    runs, run_of_time = np.unique(times.run, return_inverse=True)
    leads, lead_of_time = np.unique(times.nominal.lead, return_inverse=True)
    index = np.full((len(runs), len(leads)), -1)
    index[run_of_time, lead_of_time] = np.arange(len(times))
    return take(_mean_over_times(values, index), run_of_time, 0)


def _mean_of_known(values: Array, axis: int) -> Array:
    is_known = np.isfinite(values)
    total = np.where(is_known, values, 0).sum(axis=axis, dtype=np.float64)
    count = is_known.sum(axis=axis)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan).astype(np.float32)


def _find_sites(method: Any, forecast: Cases) -> np.ndarray:
    """Where each of the method's other sites is among the forecast's points, or -1."""
    sites = forecast.points.sites()
    labels = sites.labels.tolist() if sites is not None and len(sites.labels) == len(forecast.points) else []
    position = {str(label): index for index, label in enumerate(labels)}
    lacking = [site for site in method.other_sites if site not in position]
    if lacking:
        logging.getLogger("ppframe").warning(
            "%s has learnt from the forecast at other sites, and this one lacks %s; give it all the sites together",
            method.name,
            listing(lacking),
        )
    return np.array([position.get(site, -1) for site in method.other_sites])
