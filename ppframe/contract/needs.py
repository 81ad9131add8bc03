"""What a method may ask of the core."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ppframe.errors import InputError
from ppframe.options import Options, option

#: The names of the extras that the core uses.
GROUPS = "groups"
PRESSURE = "pressure"
REGIME = "regime"


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method asks of the core, beyond forecasts and their truth. Its property `needs` gives one.

    Examples
    --------
    >>> import ppframe
    >>> ppframe.create("decaying-average").needs.state > 0, ppframe.create("bias-correction").needs.state > 0
    (True, False)
    """

    #: Each case's and pair's run, lead, validity time and place, in `context`. With it, `Pairs.folds` works.
    context: bool = False
    #: Whatever predictors the user gives, by name, in `Block.predictors`.
    predictors: bool = False
    #: How many values of running state each point has at each run hour and lead. See `Calibrator.advance`.
    state: int = 0
    #: That its state may be interpolated from stations to other points. It is fitted a second time, for such points.
    carries_state: bool = False
    #: The options that differ in that second fit, which must be of no point in particular.
    options_if_unobserved: Mapping[str, Any] = field(default_factory=dict, hash=False)
    #: The coefficients of its local fits that may be interpolated likewise; the rest come from the fit of all points.
    #: `predict` then also gets the coefficient "spread_factor", by which it is to multiply its spread.
    carries_coefficients: tuple[str, ...] = ()
    #: Corrections for all points, learnt from its own forecasts as they were issued. See `Calibrator.follow`.
    follows: bool = False
    #: What `Calibrator.shown` gives so many hours before and after each case, and elsewhere: `Block.surroundings`.
    surroundings: float | None = None
    #: That the mean over all points in those surroundings gives next to no weight to a point far from the rest.
    robust_surroundings: bool = False
    #: Chains of steps, whose forecasts are in `Block.chains`. In training those are made out of fold.
    chains: Sequence[Sequence[Mapping[str, Any]]] = ()
    #: How many blocks of time are left out in turn for that.
    folds: int = 5
    #: That so many pairs are enough for its own fit, which is global. Its chains are then tried on fewer points.
    enough_pairs: int | None = None
    #: Options that make it quicker and nearly as good, for when a blend tries it out of fold on many cases.
    in_trials: Mapping[str, Any] = field(default_factory=dict, hash=False)
    #: That `estimate` can give its forecasts out of fold, when `Pairs.wants_out_of_fold` asks for them.
    gives_out_of_fold: bool = False
    #: Directions, with `Block.circle` set. Other methods never see one.
    directions: bool = False
    #: Which of "lead", "point" and "quantity" it treats together. Its blocks then hold whole vectors.
    joint: tuple[str, ...] = ()
    #: Whether the fit of many pairs is the sum of the fits of their parts. Such models can be added and subtracted.
    adds_up: bool = False
    #: The fit of all points together, in `Pairs.pooled`.
    borrows: bool = False
    #: That neighbouring windows may be fitted together. They then have one `shared_coefficients`, from the runs that
    #: they share; a global fit may get each as a point; and the rest of `Pairs.pooled` may differ from point to point.
    windows_together: bool = False
    #: That the fit of all points serves a point without pairs, since local fits are only drawn away from it.
    shrinks: bool = False
    #: Each member's regime, numbered from 0, in the extra "regime".
    mixes_regimes: bool = False
    #: For an adjuster: how many usual steps of lead it looks back, unless its option `look_back` is set.
    lags: int = 23
    #: For an adjuster: how many hours older the run is whose errors stand in before a run's first lead.
    previous_run: float = 24.0


class Training(Options):
    """Which past runs a fit uses. A step that has these options is refitted for each run of a backtest."""

    select: Literal["window", "season", "analogues", "regime-analogues"] = option(
        "window",
        "The latest runs, those near the date in any year, those with the most similar forecast, "
        "or those with the most similar pattern in the extra `pressure`. With no training option, all runs are used.",
    )
    size: int | None = option(None, "How many runs; if unset, 30, or all of a season.", at_least=1)
    days: int | None = option(None, "How many days a season reaches on either side; 30 if unset.", at_least=0)
    each_point: bool = option(False, "Find analogues for each point by itself, not for all points together.")

    @property
    def runs(self) -> int | None:
        return self.size or (None if self.select == "season" else 30)

    def check_options(self) -> None:
        if self.days is not None and self.select != "season":
            raise InputError(f"days goes with select = season, not {self.select}")
        if self.each_point and self.select != "analogues":
            raise InputError(f"each_point goes with select = analogues, not {self.select}")
