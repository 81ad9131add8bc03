"""Checks that a gap costs only its own pair, case or point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from iris.cube import Cube

from ppframe.cubes.reading import read
from ppframe.interfaces import Calibrator, Scorer
from ppframe.registry import every_step
from ppframe.status import Status
from ppframe.testing.trial import LEADS, Trial, require, require_same, values_of


def _blank(index: Any, under_mask: float | None = None) -> Callable[[Cube], Cube]:
    def blank(cube: Cube) -> Cube:
        if under_mask is None:
            cube.data[index] = np.nan
        else:
            cube.data[index] = under_mask
            cube.data = np.ma.masked_equal(cube.data, np.float32(under_mask))
        return cube

    return blank


def masks_and_nan_are_alike(trial: Trial) -> None:
    def with_gaps(under_mask: float | None) -> Trial:
        gappy = trial.changed(_blank(np.s_[::7, 1], under_mask), "truth")
        return gappy.changed(_blank(np.s_[::5, 1, 2:4, 3], under_mask), "history", "today", "template")

    masked = with_gaps(float(trial.truth.data.max()) + 1)  # a fill value would be screened out
    lazy = masked.changed(lambda cube: cube.copy(cube.lazy_data()))
    expected = values_of(with_gaps(None).run())
    advice = "what lies under a mask must change nothing"
    require_same(values_of(masked.run()), expected, advice)
    require_same(values_of(lazy.run()), expected, advice)


def a_missing_truth_costs_only_its_pair(trial: Trial) -> None:
    if isinstance(trial.plugin, Calibrator):
        run = len(trial.history.data) - 5
        blanked = trial.changed(_blank(np.s_[run * len(LEADS) : (run + 1) * len(LEADS)]), "truth")
        removed = trial.changed(lambda cube: cube[np.delete(np.arange(cube.shape[0]), run)], "history")
        advice = "a run without truth must give the same fit as no such run"
        require_same(values_of(blanked.run()), values_of(removed.run()), advice, within=1e-4)

        one = trial.changed(_blank(np.s_[run * len(LEADS), 2]), "truth")
        advice = "one missing truth must not spoil a fit; leave NaN out of sums, as np.nanmean does"
        require(np.isfinite(values_of(one.run())).all(), advice)
        both = one.changed(_blank(np.s_[run, 0, :, 2]), "history")
        if all(step.needs.surroundings is None for step in every_step([trial.plugin])):  # or else its neighbours see it
            require_same(values_of(one.run()), values_of(both.run()), "a forecast without its truth must be left out")


def a_point_without_truth_costs_only_itself(trial: Trial) -> None:
    result = trial.changed(_blank(np.s_[:, 2]), "truth").run()
    values = values_of(result)
    require(np.isfinite(np.delete(values, 2, axis=2)).all(), "one point without truth left others without a result")
    if isinstance(trial.plugin, Scorer):
        require(np.isnan(values[..., 2]).all(), "a case without truth must have a missing score")
    elif isinstance(trial.plugin, Calibrator) and trial.plugin.pooling == "local":
        status = read(result).status
        require(status is not None and (status[..., 2] != Status.CALIBRATED).all(), "an unfitted point must be flagged")


def a_case_without_members_costs_only_itself(trial: Trial) -> None:
    last = np.s_[-1, -1, :, 4]
    result = trial.changed(_blank(last), "today").run()
    values = values_of(result)
    expected = values_of(trial.run())
    require(np.isnan(values[-1, :, 4]).all(), "a case without a forecast must stay missing")
    require(np.ma.is_masked(result.data), "missing values must be masked")
    # The cases that the missing one may have a say in.
    times = np.s_[-len(LEADS) :] if "lead" in trial.looks_across else np.s_[-1:]
    points = np.s_[:] if "point" in trial.looks_across else 4
    linked = np.s_[times, :, points]
    require(np.isnan(values[linked]).sum() == values.shape[1], "one missing case left others without a result")
    expected[linked] = values[linked]
    require_same(values, expected, "one missing case changed others")


def missing_members_leave_the_rest(trial: Trial) -> None:
    gappy = trial.changed(_blank(np.s_[:, :, 3:5, 1]), "history", "today", "template")
    values = values_of(gappy.run())
    advice = "a case with some members missing must use the rest; see `Block.moments`"
    require(np.isfinite(values).any(axis=1).all(), advice)


def a_code_is_a_gap(trial: Trial) -> None:
    def spoilt(value: float) -> Trial:
        def spoil(index: Any) -> Callable[[Cube], Cube]:
            def put(cube: Cube) -> Cube:
                cube.data[index] = value
                return cube

            return put

        return trial.changed(spoil(np.s_[::9, 2]), "truth").changed(spoil(np.s_[::5, 0, 1, 3]), "history", "today")

    expected = values_of(spoilt(np.nan).run())
    for code in (-9999, 9999):
        require_same(values_of(spoilt(code).run()), expected, f"the code {code} must count as a gap")


CHECKS = (
    a_code_is_a_gap,
    masks_and_nan_are_alike,
    a_missing_truth_costs_only_its_pair,
    a_point_without_truth_costs_only_itself,
    a_case_without_members_costs_only_itself,
    missing_members_leave_the_rest,
)
