"""Checks that what does not belong together is refused, and that a forecast is issued when something is missing."""

from collections.abc import Callable

import numpy as np
from iris.cube import Cube

from ppframe.cubes.reading import read
from ppframe.derive.conversion import convert
from ppframe.interfaces import Calibrator, Reorderer, Scorer
from ppframe.status import FIRST_UNCALIBRATED, Status
from ppframe.testing.trial import THRESHOLDS, Trial, refusal, require, require_same, values_of

_ODD_NAMES = ["03772", "123456", "NA", "Tromsø", "=1+1", "<script>"]


def refuses_too_short_a_history(trial: Trial) -> None:
    if trial.learns:
        apart = trial.changed(lambda cube: cube[:10], "history")
        apart = apart.changed(lambda cube: cube[-9:], "truth")
        require("found 0 pairs" in refusal(apart.fit), "a history without truth must be refused")
        two_days = refusal(trial.changed(lambda cube: cube[:2], "history").fit)
        require(trial.plugin.needs.adds_up or "needed are" in two_days, "two days of history must be refused")


def refuses_the_wrong_model_or_period(trial: Trial) -> None:
    def renamed(cube: Cube) -> Cube:
        cube.rename("dew_point_temperature")
        return cube

    def over(hours: int) -> Callable[[Cube], Cube]:
        def bounded(cube: Cube) -> Cube:
            time = cube.coord("time")
            time.bounds = np.stack([time.points - 3600 * hours, time.points], axis=-1)
            return cube

        return bounded

    if trial.learns:
        model = trial.fit()
        require("given as the model" in refusal(lambda: trial.run(trial.today)), "a forecast is not a model")
        other = trial.changed(lambda cube: renamed(trial.taken(cube)), "today")
        if trial.plugin.takes[0] != "probabilities":  # whose quantity is not the name of the cube
            require("dew_point" in refusal(lambda: other.run(model)), "a model of another quantity must be refused")
    if not isinstance(trial.plugin, Reorderer):
        hourly = trial.changed(over(1), "history", "today")
        said = refusal(hourly.changed(over(6), "truth").run)
        require("1 h" in said and "6 h" in said, "a truth over another period must be refused")


def keeps_odd_identifiers_and_flags_a_new_site(trial: Trial) -> None:
    def named(names: list[str]) -> Callable[[Cube], Cube]:
        def rename(cube: Cube) -> Cube:
            cube.coord("station").points = names
            return cube

        return rename

    trial = trial.changed(named(_ODD_NAMES))
    require(list(trial.run().coord("station").points) == _ODD_NAMES, "the sites' identifiers were changed")
    if (
        isinstance(trial.plugin, Calibrator)
        and trial.plugin.pooling not in ("global", "groups")
        and not trial.plugin.extras
    ):
        with_new_site = trial.changed(named(["new", *_ODD_NAMES[1:]]), "today")
        status = np.asarray(read(with_new_site.run()).status)
        require((status[..., 0] != Status.CALIBRATED).all(), "a site that was not trained on must be flagged")


def passes_a_missing_lead_through(trial: Trial) -> None:
    plugin = trial.plugin
    if not isinstance(plugin, Calibrator):
        return
    to = f"probabilities:{THRESHOLDS[trial.quantity]}"
    model = trial.changed(lambda cube: cube[:, :-1], "history").fit()
    today = trial.taken(trial.today)
    result = plugin.apply(today, model, to=to, **trial.given(trial.today), on_missing="passthrough")
    cases = read(result)
    lacking = cases.times.lead == read(today).times.lead.max()
    is_flagged = np.asarray(cases.status) >= FIRST_UNCALIBRATED
    require((is_flagged == lacking[:, None, None]).all(), "only that lead must be flagged")
    raw = values_of(convert(today, to))
    require_same(values_of(result)[lacking], raw[lacking], "a lead without a fit must be the raw forecast")
    without_model = plugin.apply(today, None, to=to, on_missing="passthrough")
    require_same(values_of(without_model), raw, "without a model, the result must be the raw forecast")


def takes_directions_round_the_circle_or_refuses_them(trial: Trial) -> None:
    def turned(by: float) -> Callable[[Cube], Cube]:
        def turn(cube: Cube) -> Cube:
            cube = cube.copy((cube.data % 40 + by) % 360)
            cube.rename("wind_from_direction")
            cube.units = "degrees"
            return cube

        return turn

    if not trial.plugin.needs.directions:
        require("direction" in refusal(trial.changed(turned(0)).run), "directions must be refused")
    elif isinstance(trial.plugin, Scorer) and "direction" not in refusal(trial.changed(turned(0)).run):
        south = values_of(trial.changed(turned(180)).run())
        north = values_of(trial.changed(turned(358)).run())
        require_same(south, north, "directions either side of north score differently; see `Block.circle`", within=1e-3)


CHECKS = (
    takes_directions_round_the_circle_or_refuses_them,
    refuses_too_short_a_history,
    refuses_the_wrong_model_or_period,
    keeps_odd_identifiers_and_flags_a_new_site,
    passes_a_missing_lead_through,
)
