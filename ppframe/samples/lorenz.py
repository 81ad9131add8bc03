"""The Lorenz-96 experiment of Allen, Ferro and Kwasniok (2019), as cubes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from cf_units import Unit
from iris.cube import Cube

from ppframe.cubes.axes import Axes
from ppframe.cubes.cases import Cases
from ppframe.cubes.points import Points
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import Times
from ppframe.cubes.writing import to_cube
from ppframe.errors import InputError
from ppframe.execution.blocks import run_blocks, spans
from ppframe.forms import Members
from ppframe.samples import lorenz_dynamics as dynamics

_HOURS_A_TICK, _SPIN_UP = 3, 800
_ABOUT = {"title": "Lorenz-96 simulation, not real weather", "source": "ppframe.samples"}


class Pair(NamedTuple):
    forecast: Cube
    truth: Cube


class Lorenz96(NamedTuple):
    x1: Pair
    energy: Pair
    #: 0 is the paper's regime A, and 1 its B. The truth has the starts of the runs too.
    regime: Pair


def lorenz96(
    *, runs: int = 1000, hours_apart: int = 24, leads: Iterable[int] = (168,), members: int = 20, seed: int = 0
) -> Lorenz96:
    """Forecast the two-scale Lorenz-96 system by its imperfect model (Allen, Ferro and Kwasniok 2019).

    One model time unit counts as five days.

    Parameters
    ----------
    runs
        How many runs, from 1 January 1970.
    hours_apart, leads
        The time between runs, and the leads, in hours. All must be multiples of three.
    members
        How many members.
    seed
        For everything random.

    Returns
    -------
    `x1`, `energy` and `regime`, each with an ensemble `forecast` and its `truth`.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.lorenz96(runs=3, leads=(24,), members=4).energy
    >>> forecast.name(), forecast.shape
    ('lorenz96_energy', (3, 4))
    """
    hours = np.array(sorted(leads))
    if hours_apart < 1 or hours[0] < 0 or (np.append(hours, hours_apart) % _HOURS_A_TICK).any():
        raise InputError(f"leads and hours_apart must be multiples of {_HOURS_A_TICK} hours")
    random, lead = np.random.default_rng(seed), hours // _HOURS_A_TICK
    start = hours_apart // _HOURS_A_TICK * np.arange(runs)
    state = np.r_[random.normal(0, 3, dynamics.K), random.normal(0, 0.1, dynamics.K * dynamics.J)]
    path = dynamics.true_path(state, _SPIN_UP + start[-1] + lead[-1] + 1)
    nudges = random.normal(0, 0.1, (runs, dynamics.K, members))
    parts = run_blocks(
        lambda span: dynamics.forecasts(path, _SPIN_UP + start[span], nudges[span], lead), spans(runs, 200)
    )
    forecasts, valid = np.concatenate(parts, axis=1), np.add.outer(start, lead).ravel()
    observed = np.union1d(start, valid)
    truths, tick = dynamics.describe_each(path, _SPIN_UP + observed), 3600 * _HOURS_A_TICK

    times, analysed = (
        Times(tick * np.repeat(start, len(lead)), tick * valid, 0 * valid),
        Times(tick * observed, tick * observed, 0 * observed),
    )
    analysed, nowhere = replace(analysed, source=analysed.valid_axes), Points(Axes())

    def pair(row: int, name: str) -> Pair:
        quantity = Quantity(name, Unit("1"), attributes=_ABOUT)
        forecast = Cases(
            forecasts[row].reshape(len(times), members, 1), Members.counted(members), quantity, times, nowhere
        )
        truth = Cases(truths[row, :, None, None], Members.counted(1), quantity, analysed, nowhere)
        return Pair(to_cube(forecast), to_cube(truth, with_form=False))

    return Lorenz96(pair(0, "lorenz96_x1"), pair(1, "lorenz96_energy"), pair(2, "regime"))
