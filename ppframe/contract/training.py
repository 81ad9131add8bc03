"""The options that choose a training set."""

from typing import Literal

from ppframe.errors import InputError
from ppframe.options import Options, option

#: The names of the extras that the core uses.
GROUPS, PRESSURE, REGIME = "groups", "pressure", "regime"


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
