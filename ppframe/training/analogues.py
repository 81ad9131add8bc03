"""How alike two forecasts are (Barnes, Chandler and Brierley 2019, section 5)."""

import warnings

import numpy as np

from ppframe.cubes.block import Block
from ppframe.cubes.cases import Cases
from ppframe.cubes.mapping import map_cases
from ppframe.execution.blocks import Array
from ppframe.forms import Members


def system_means(forecast: Cases) -> Array:
    """The mean of each system, as (time, system, point)."""

    def on_block(block: Block) -> dict[str, np.ndarray]:
        if not isinstance(block.form, Members):
            return {"means": block.mean()[None]}
        return {
            "means": np.stack(
                [block.form.mean(block.values[rows], block.limits) for rows in block.form.systems.values()]
            )
        }

    return map_cases(on_block, forecast)["means"]


def distances(candidates: Array, target: Array) -> np.ndarray:
    """The mean squared difference along axis 1, each variable in units of its spread over the candidates (15).

    A variable that either side lacks is left out. Where that leaves none, the distance is infinite.
    """
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # about variables that are missing throughout
        variance = np.nanvar(candidates, axis=0, dtype=np.float64)
        squares = (candidates - target) ** 2 / np.where(variance > 0, variance, np.inf)
        return np.nan_to_num(np.asarray(np.nanmean(squares, axis=1)), nan=np.inf, posinf=np.inf)


def ranked(distances: np.ndarray) -> np.ndarray:
    """From the nearest; of equals, the latest first."""
    return len(distances) - 1 - np.argsort(distances[::-1], axis=0, kind="stable")
