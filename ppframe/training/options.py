"""The options that choose a training set."""

from typing import Literal

from ppframe.options import Options, option


class Training(Options):
    """Which past runs a fit uses. A step that has these options is refitted for each run of a backtest."""

    select: Literal["window"] = option("window", "How to choose the runs: window takes the latest.")
    size: int = option(30, "How many runs to choose.", at_least=1)
