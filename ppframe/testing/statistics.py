"""Checks of scorers whose results belong to many cases together: statistics and joint scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import dask
import numpy as np
from iris.cube import Cube

from ppframe import samples
from ppframe.contract.plugins import Plugin
from ppframe.contract.statistics import scores_each_case
from ppframe.testing.contract import describes_itself
from ppframe.testing.trial import Trial, require, require_same
from ppframe.verification import JointScorer, Statistic, Verification, verify

Check = Callable[[Trial], None]


def checks_for(plugin: Plugin, of_each_case: Sequence[Check]) -> tuple[Check, ...]:
    """The checks that suit a plugin, given those for one that has a result for each case."""
    if not isinstance(plugin, Statistic):
        return tuple(of_each_case)
    if isinstance(plugin, JointScorer) or not scores_each_case(plugin):
        return (*CHECKS, describes_itself)
    return (*of_each_case, *CHECKS)


def overlapping(trial: Trial) -> Trial:
    """Several runs forecast each time, as a score along runs needs."""
    forecast, truth = samples.ensemble(runs=30, leads=(24, 48, 72), points=6, quantity=trial.quantity)
    return replace(trial, today=forecast, truth=truth)


def verified(trial: Trial) -> Verification:
    forecast = trial.taken(trial.today)
    truth = trial.truth
    if isinstance(trial.plugin, JointScorer) and trial.plugin.over == "quantity":
        wind, observed = samples.ensemble(runs=30, leads=(24, 48, 72), points=6, quantity="wind", seed=1)
        return verify(trial.plugin, [forecast, wind], [truth, observed])
    return verify(trial.plugin, forecast, truth, extras=trial.extras(trial.today))


def _figures(trial: Trial) -> np.ndarray:
    (figures,) = verified(trial).overall.values()
    return np.hstack(list(figures.values()))


def _blanked(index: object, under_mask: float = np.nan) -> Callable[[Cube], Cube]:
    def blanked(cube: Cube) -> Cube:
        cube.data[index] = under_mask
        return cube.copy(np.ma.masked_equal(cube.data, np.float32(under_mask)))

    return blanked


def gives_figures(trial: Trial) -> None:
    trial = overlapping(trial)
    before = trial.changed(lambda cube: cube)
    require(np.isfinite(verified(trial).value), "complete input gave no finite main figure")
    require((trial.today, trial.truth) == (before.today, before.truth), "it changed its input; work on a copy")


def figures_do_not_depend_on_blocks(trial: Trial) -> None:
    trial = overlapping(trial)
    whole = _figures(trial)
    advice = "the figures depend on how the cases are cut into blocks; give each case's terms by itself"
    with dask.config.set({"ppframe.block-size": 5000, "scheduler": "synchronous"}):
        lazy = trial.changed(lambda cube: cube.copy(cube.lazy_data().rechunk({0: 20, cube.ndim - 1: 4})))
        require_same(_figures(lazy), whole, advice, within=1e-6)


def figures_do_not_depend_on_order(trial: Trial) -> None:
    trial = overlapping(trial)
    shuffled = trial.changed(lambda cube: cube[::-1, ::-1, ::-1], "today")
    shuffled = shuffled.changed(lambda cube: cube[:, [2, 0, 5, 1, 4, 3]], "truth")
    advice = "runs, leads, members or sites in another order give other figures"
    require_same(_figures(shuffled), _figures(trial), advice, within=1e-5)


def figures_leave_out_gaps(trial: Trial) -> None:
    trial = overlapping(trial)
    advice = "a run without a forecast must give the same figures as no such run"
    if not (isinstance(trial.plugin, JointScorer) and trial.plugin.over == "quantity"):  # whose scales would change
        without = _figures(trial.changed(lambda cube: cube[1:], "today"))
        for under_mask in (np.nan, 1e37):
            require_same(_figures(trial.changed(_blanked(0, under_mask), "today")), without, advice, within=1e-6)
    gappy = trial.changed(_blanked(np.s_[::4, 2]), "truth")
    gappy = gappy.changed(_blanked(np.s_[:, 1, 3:5]), "today")
    advice = "some missing truths and members must not spoil the figures; see `Block.moments`"
    require(np.isfinite(verified(gappy).value), advice)


CHECKS = (gives_figures, figures_do_not_depend_on_blocks, figures_do_not_depend_on_order, figures_leave_out_gaps)
